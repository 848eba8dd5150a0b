# Generates formulas, and writes down what R's model.matrix and lme4 make of them, for the tests to compare with.
#
#     Rscript tools/formulas.R tests/calpha/data/formulas_in_r.json [how many] [seed]
#
# It needs the packages jsonlite and lme4. A span is stored as its rank and the length of two random vectors'
# projections on it, which two different spans do not share.

arguments <- commandArgs(trailingOnly = TRUE)
count <- if (length(arguments) > 1) as.integer(arguments[2]) else 700
set.seed(if (length(arguments) > 2) as.integer(arguments[3]) else 1)

n <- 240
normal <- function() round(rnorm(n), 2)
drawn <- function(values) sample(values, n, replace = TRUE)
rows <- data.frame(
  y = normal(), probe = normal(), x = normal(), z = normal(), k = drawn(1:3), f = drawn(c("a", "b", "c")),
  h = drawn(c("u", "v")), grade = drawn(c("low", "middle", "top")), flag = drawn(c(TRUE, FALSE)), g = rep(1:20, 12)
)
frame <- transform(rows, grade = ordered(grade))

VARIABLES <- c(
  "x", "x", "z", "z", "f", "f", "h", "h", "flag", "flag", "grade", "factor(k)", "I(z > 0)", "I(flag)", "I(!flag)",
  "as.numeric(flag)", "I(x^2)", "poly(z, 2)", "ifelse(x > 0, flag, TRUE)", 'I(f %in% c("a", "c"))'
)
one_of <- function(values, ...) sample(values, 1, ...)

generated <- function(depth) {
  if (depth == 0 || runif(1) < 0.15) {
    return(if (runif(1) < 0.03) one_of(c("0", "1")) else one_of(VARIABLES))
  }
  operand <- function() {
    text <- generated(depth - 1)
    if (grepl(" ", text) && runif(1) < 0.5) paste0("(", text, ")") else text
  }
  switch(
    one_of(c("operator", "power", "constant", "sign"), prob = c(0.84, 0.06, 0.08, 0.02)),
    operator = paste(operand(), one_of(c("+", "+", "+", ":", ":", "*", "/", "%in%", "-")), operand()),
    power = paste0("(", generated(depth - 1), ")^", one_of(c("2", "2", "3"))),
    constant = paste(operand(), one_of(c("- 1", "+ 0", "+ 1", "- 0", "+ -1"))),
    sign = paste0(one_of(c("-", "+")), operand())
  )
}

span <- function(formula) {
  X <- tryCatch(suppressWarnings(model.matrix(as.formula(formula), frame)), error = function(error) NULL)
  if (is.null(X)) {
    return(list(formula = formula))
  }
  decomposition <- qr(X)
  effects <- qr.qty(decomposition, cbind(rows$y, rows$probe))[seq_len(decomposition$rank), , drop = FALSE]
  list(formula = formula, rank = decomposition$rank, projections = colSums(effects^2))
}

# For each set of coefficients that vary together, the product of each of its columns with the probe.
random_blocks <- function(formula) {
  blocks <- lapply(lme4::findbars(as.formula(formula)), function(bar) {
    Z <- model.matrix(as.formula(call("~", bar[[2]])), frame)
    I(as.vector(crossprod(Z, rows$probe)))
  })
  list(formula = formula, blocks = blocks)
}

by_hand <- c(
  "x + (z - 1)", "x %in% f", "(x + z) %in% (f + h)", "(f + h)/x", "x:z + x:f", "x:z + x:grade", "0 + flag",
  "z + x:I(z > 0)", "0 + x + flag:h", "x - (z - 1) + 0", "f * h + -f", "x + y", "x + x:y", "x + 2", "2:x", "x^0",
  "x %+% z", "x z", "x +", "(x + z", "x + offset(z) - 1"
)
starts <- function() one_of(c("", "", "", "0 + ", "-1 + "))
right <- unique(replicate(count, paste0(starts(), generated(one_of(c(1, 2, 2, 3, 3))))))

RANDOM <- c("x", "z", "f", "h", "flag", "x:z", "z:x", "x:h", "flag:x", "x + z", "x * h", "h + x", "h / x", "x %in% h")
bars <- as.vector(outer(outer(c("", "0 + "), RANDOM, paste0), c(" | g", " || g"), paste0))
random <- c(paste0("(", bars, ")"), paste0("(1 | g) + (0 + ", RANDOM, " | g)"))

lines <- function(items) {
  paste0("[\n", paste(sapply(items, jsonlite::toJSON, auto_unbox = TRUE, digits = 9), collapse = ",\n"), "\n]")
}
writeLines(c(
  sprintf('{"made_by": "%s, lme4 %s",', R.version$version.string, packageVersion("lme4")),
  paste0('"rows": ', jsonlite::toJSON(rows, dataframe = "columns"), ","),
  paste0('"spans": ', lines(lapply(paste("y ~", c(by_hand, right)), span)), ","),
  paste0('"random": ', lines(lapply(paste("y ~ x * (z + h + flag) + f +", random), random_blocks)), "}")
), arguments[1])
