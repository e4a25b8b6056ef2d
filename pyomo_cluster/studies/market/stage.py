"""A released path of `Items`."""

from ...market.stage import Items

__all__ = ["Items"]
