"""A two-settlement electricity market under uncertainty, for one hour or for a day ahead.

This is the path that the manual gives. The code is in `pyomo_cluster.market`.
"""

from ...market import *  # noqa: F403
from ...market import __all__, parts  # noqa: F401
