"""Data-generating processes: the stock ones, one module a model, and FromData. A user's own subclasses Design."""

from sims.designs.base import Design

__all__ = ["Design"]
