"""Random slopes by group in a linear model whose null has a random intercept: §2.5 with one more nuisance parameter."""
