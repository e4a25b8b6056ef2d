"""A released path of `Suppliers`."""

from ...market.data import Suppliers

__all__ = ["Suppliers"]
