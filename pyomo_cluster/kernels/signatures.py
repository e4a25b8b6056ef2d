"""The annotations of kernels' arguments, from which a kernel is compiled before it is called.

An argument is a number, one of these C-contiguous and writable arrays, or a tuple of such.
"""

from __future__ import annotations

from typing import Annotated, Any, get_args, get_origin, get_type_hints

import numpy as np

Ints = Annotated[np.ndarray, np.int32, 1]
Longs = Annotated[np.ndarray, np.int64, 1]
Hashes = Annotated[np.ndarray, np.uint64, 1]
Mask = Annotated[np.ndarray, np.bool_, 1]
Floats = Annotated[np.ndarray, np.float64, 1]
Table = Annotated[np.ndarray, np.float64, 2]
Lanes = Annotated[np.ndarray, np.float64, None]
"""(rows, LANES), or flat in a kernel for a single lane."""


def sample_arguments(annotated: Any, single: bool) -> list[Any]:
    """A value of the right type for each argument of a function, or each field of a named tuple."""

    def sample(hint: Any) -> Any:
        if get_origin(hint) is Annotated:
            _, dtype, dimensions = get_args(hint)
            return np.zeros((2,) * (dimensions or (1 if single else 2)), dtype)
        if get_origin(hint) is tuple:
            return tuple(map(sample, get_args(hint)))
        if hint is np.ndarray:
            raise TypeError(f"annotate the arrays of {annotated.__name__} as in {__name__}")
        return hint(*sample_arguments(hint, single)) if issubclass(hint, tuple) else hint()

    hints = get_type_hints(annotated, include_extras=True)
    return [sample(hint) for name, hint in hints.items() if name != "return"]
