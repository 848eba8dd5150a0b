"""Slope heterogeneity in a panel with fixed effects (§3.4).

Read `kernel` first, and then `api`, which calls the others in this order: `inputs`, `data` (with `dynamics`),
`samples`, `comparisons`, `checks` (with `departures`), `detail` and `null`.
"""
