# The p-values of RLRsim's restricted likelihood ratio test of a random slope, beside a random intercept.
#
#     Rscript tools/rlrt.R FILE
#
# FILE has the columns x and g, and then one for each data set's outcome. It needs the packages lme4 and RLRsim.
# exactRLRT's null law depends on the regressors alone, so it is drawn once, and each data set needs only two fits.

suppressMessages({library(lme4); library(RLRsim)})
set.seed(1)
data <- read.csv(commandArgs(trailingOnly = TRUE)[1])
outcomes <- data[-(1:2)]
quietly <- function(value) suppressWarnings(suppressMessages(value))
fit <- function(random, y) {
  formula <- as.formula(paste("y ~ x +", random))
  quietly(lmer(formula, cbind(data[1:2], y = y), control = lmerControl(calc.derivs = FALSE)))
}
BOTH <- "(1 | g) + (0 + x | g)"

steep <- data$x * rnorm(max(data$g) + 1)[data$g + 1] + outcomes[[1]]  # exactRLRT draws no law for a ratio of zero
null_law <- quietly(exactRLRT(fit("(0 + x | g)", steep), fit(BOTH, steep), fit("(1 | g)", steep), nsim = 1e5))$sample
for (y in outcomes) {
  ratio <- 2 * (logLik(fit(BOTH, y))[1] - logLik(fit("(1 | g)", y))[1])
  cat(if (ratio > 0) mean(null_law > ratio) else 1, "\n")
}
