"""Poisson and binomial regressions: overdispersion (§3.1, §4.2), and random coefficients by row or group (§2.5)."""
