"""What threads need to hand work to each other inside a kernel. All act on an int32 array."""

from __future__ import annotations

import ctypes
import sys
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from .compiling import inlined

if sys.platform == "win32":
    _yield = ctypes.windll.kernel32.SwitchToThread
else:
    _yield = ctypes.CDLL(None).sched_yield

YIELD = ctypes.cast(_yield, ctypes.c_void_p).value or 0
"""The system's function that lets another thread run. Its address differs from one process to the
next, so a cached kernel must get it as an argument."""

_POLLS = 2000
_INT32 = ir.IntType(32)


def _address(context: Any, builder: Any, kind: Any, args: Any) -> Any:
    return builder.gep(context.make_array(kind)(context, builder, args[0]).data, [args[1]])


@intrinsic
def increment(_: Any, array: Any, index: Any) -> Any:
    """Add one, and return the value before."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        address = _address(context, builder, array, args)
        before = builder.atomic_rmw("add", address, _INT32(1), "monotonic")
        return builder.sext(before, ir.IntType(64))

    return types.int64(array, types.int64), emit


@intrinsic
def publish(_: Any, array: Any, index: Any) -> Any:
    """End a `wait_for`. The thread that waited then sees all that this one wrote before."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        builder.store_atomic(_INT32(1), _address(context, builder, array, args), "release", 4)
        return context.get_dummy_value()

    return types.none(array, types.int64), emit


@intrinsic
def _read(_: Any, array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return builder.load_atomic(_address(context, builder, array, args), "acquire", 4)

    return types.int32(array, types.int64), emit


@intrinsic
def _call(_: Any, address: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        builder.call(builder.inttoptr(args[0], ir.FunctionType(_INT32, []).as_pointer()), [])
        return context.get_dummy_value()

    return types.none(types.int64), emit


@inlined
def wait_for(array: Any, index: int, yielding: int) -> None:
    """Return once `array[index]` is not zero. `yielding` is `YIELD`."""
    polls = 0
    while not _read(array, index):
        polls += 1
        if polls > _POLLS:
            _call(yielding)
