"""Batched linear algebra, Newton steps and sums by group. Nothing here knows a model."""
