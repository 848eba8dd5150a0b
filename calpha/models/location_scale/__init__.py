"""Random location and scale in a Gaussian panel (§3.3)."""
