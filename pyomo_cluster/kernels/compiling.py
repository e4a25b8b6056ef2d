"""The decorators that make kernels, and their cache on disk.

Numba's cache sees edits only to the file that defines a kernel. After changing a helper or a
constant in another file, delete the `.nbi` and `.nbc` files in the `__pycache__` folders.

Numba has no public way to survive a broken cache or to leave out reference counting, so this file
subclasses its `CPUDispatcher` and sets its option `_nrt`.
"""

from __future__ import annotations

import pickle
import sys
from types import FunctionType
from typing import Any

import numba
from numba.core import event
from numba.core.registry import CPUDispatcher

from ..errors import InputError
from ..support.clock import CLOCK
from ..support.garbage import without_collection
from . import ahead
from .signatures import sample_arguments

_OPTIONS = {"nopython": True, "nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
_OPTIONS |= {"no_cfunc_wrapper": True, "no_rewrites": True, "_nrt": False}

_CACHE_ERRORS = (OSError, EOFError, pickle.UnpicklingError, AttributeError, ImportError)
"""The last two come from a cache that names a class which has since been renamed."""


def kernel(function: Any, variant: str = "") -> Any:
    """Compile `function` without the GIL or allocation, and cache it on disk.

    Its arguments are annotated as in `signatures`, where the `variant` "_single" makes lanes flat.
    Each variant has its own cache files, since processes that add different signatures to one cache
    index at once can corrupt it.
    """
    copy = FunctionType(function.__code__, function.__globals__, function.__name__ + variant)
    copy.__qualname__, copy.__doc__ = copy.__name__, function.__doc__
    copy.__annotations__ = function.__annotations__
    compiled = _Kernel(copy, targetoptions=dict(_OPTIONS))
    try:
        compiled.enable_caching()
    except RuntimeError:
        _Kernel.cache_fails = True
        _Announcer.note = "no cache folder is writable, so set NUMBA_CACHE_DIR to keep them"
    ahead.KERNELS.append(compiled)
    return compiled


def subroutine(function: Any) -> Any:
    """A helper that only kernels call. It is compiled once, and cached as a part of its callers."""
    options = {name: value for name, value in _OPTIONS.items() if name != "nopython"}
    return numba.njit(**options, no_cpython_wrapper=True)(function)


def inlined(function: Any) -> Any:
    """A helper of kernels. It is compiled into each caller, and has no cache of its own."""
    return numba.njit(inline="always", error_model="numpy", _nrt=False)(function)


class _Kernel(CPUDispatcher):
    """A compiled function to which a full, unreadable or damaged cache only costs time."""

    uncached: Any = None
    cache_fails = False

    def prepare(self) -> None:
        """Compile for the annotated types, or load from the cache."""
        samples = sample_arguments(self.py_func, self.__name__.endswith("_single"))
        self.compile(tuple(map(numba.typeof, samples)))

    @without_collection()
    def compile(self, signature: Any) -> Any:
        if numba.config.DISABLE_JIT:
            raise InputError(
                "NUMBA_DISABLE_JIT is set, but ipcluster's kernels use vector instructions and "
                "cannot run as plain Python; unset it for the process that solves"
            )
        # A kernel that passes a constant to this one would get a copy of its own.
        signature = tuple(map(numba.types.unliteral, signature))
        known = len(self.signatures)
        try:
            return super().compile(signature)
        except _CACHE_ERRORS as error:
            self._report(getattr(error, "strerror", None) or "damaged")
        if len(self.signatures) == known:  # Loading failed. Saving comes after the compilation.
            self.uncached = self.uncached or CPUDispatcher(self.py_func, {}, self.targetoptions)
            self.uncached.compile(signature)
            self.add_overload(self.uncached.overloads[self.uncached.signatures[-1]])
        return super().compile(signature)

    def _report(self, cause: str) -> None:
        if not _Kernel.cache_fails:
            _Kernel.cache_fails = True
            print(
                f"ipcluster: the kernel cache in {self.stats.cache_path} cannot be used ({cause}), "
                "so every run compiles; empty that folder, or set NUMBA_CACHE_DIR to another",
                file=sys.stderr,
            )


class _Announcer(event.Listener):
    """Says why the first solve is slow, and stops the time limit's clock meanwhile.

    Numba sends this event only on a cache miss. The first miss has all other kernels compiled too.
    """

    note = "each is compiled only once"
    said = False

    def on_start(self, compilation: Any) -> None:
        if self._is_ours(compilation):
            CLOCK.pause()
            if not self.said:
                self.said = True
                print(f"ipcluster: compiling kernels for this CPU; {self.note}", file=sys.stderr)
            ahead.compile_the_others(compilation.data["dispatcher"])

    def on_end(self, compilation: Any) -> None:
        if self._is_ours(compilation):
            CLOCK.resume()

    def _is_ours(self, compilation: Any) -> bool:
        return isinstance(compilation.data["dispatcher"], _Kernel)


event.register("numba:compile", _Announcer())
