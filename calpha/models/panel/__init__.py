"""Slope heterogeneity in a panel with fixed effects (§3.4)."""
