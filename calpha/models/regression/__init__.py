"""Random slopes in a linear regression (§3.2)."""
