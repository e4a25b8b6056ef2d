"""Methods for fixed recourse that solve a master problem and the scenarios in turn."""

from .cuts import level, lshaped
from .partitions import partition

__all__ = ["level", "lshaped", "partition"]
