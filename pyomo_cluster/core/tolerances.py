"""The tolerances that more than one part of the solver uses."""

from typing import Any

import numpy as np

ROUNDING = 4e-15
"""The share of a sum's terms that rounding may have changed."""

CANCELLATION = 1e-2
"""The share of a sum's terms that counts towards its size, to allow for rounding."""

SAME_PRODUCT, SAME_SUM = 1e-13, 1e-10
"""Numbers this close, relatively, are one product, or one long sum, worked out in two ways."""

FEASIBILITY_TOLERANCE = 1e-6
"""The relative violation up to which a given plan counts as feasible. It comes from a solve."""

INTEGRALITY_TOLERANCE = 1e-5
"""How far from an integer value a given plan may put an integer variable."""

CERTIFICATE_TOLERANCE = 1e-7
"""How far a sum in a certificate may miss zero, relative to the size of its terms."""

INFINITE_BOUND = 1e19
"""A bound of this magnitude or more is no bound."""

REMOTE_BOUND = 1e6
"""A bound of this magnitude or more often stands for none, and needs care."""

BIG_M = 1e7
"""The largest coefficient of an integer variable with which HiGHS's answers can be trusted."""


def difference(one: np.ndarray, other: Any, share: float = SAME_SUM) -> np.ndarray:
    """`one - other`, with zero for what is only rounding."""
    found = one - other
    return np.where(np.abs(found) > share * np.abs(other), found, 0.0)
