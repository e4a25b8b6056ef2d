"""Methods that solve a master problem and the scenarios in turn."""

from .partitions import partition
from .planes import level, lshaped

__all__ = ["level", "lshaped", "partition"]
