"""A vector of `LANES` doubles as a numba value.

`load(a, i)` gives row i of an (n, LANES) array as one LLVM vector, which takes the usual
arithmetic and comparisons. Given a 1-D array it gives a float, and the other functions here
accept floats too, so one kernel source serves both a batch of pieces and the top.
The other instructions that numba lacks are here too. Nothing checks bounds.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 8

_DOUBLE, _INT32, _INT64 = ir.DoubleType(), ir.IntType(32), ir.IntType(64)
_VECTOR = ir.VectorType(_DOUBLE, LANES)
_CACHE_LINE = 64


def zeros(rows: int) -> np.ndarray:
    """A (rows, LANES) array whose rows do not straddle cache lines."""
    raw = np.zeros((rows + 1) * LANES)
    skip = -raw.ctypes.data % _CACHE_LINE // raw.itemsize
    return raw[skip : skip + rows * LANES].reshape(rows, LANES)


class _Lanes(types.Type):
    def __init__(self, name: str, element: ir.Type) -> None:
        super().__init__(name)
        self.element = element


_VALUES, _MASK = _Lanes("lanes", _DOUBLE), _Lanes("lane_mask", ir.IntType(1))


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Lanes) -> None:
        super().__init__(manager, kind, ir.VectorType(kind.element, LANES))


def _widen(builder: Any, value: Any) -> Any:
    if isinstance(value.type, ir.VectorType):
        return value
    first = builder.insert_element(ir.Constant(_VECTOR, ir.Undefined), value, _INT32(0))
    return builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(_INT32, LANES), None))


def _alike(builder: Any, values: Any) -> list[Any]:
    wide = any(isinstance(value.type, ir.VectorType) for value in values)
    return [_widen(builder, value) if wide else value for value in values]


def _common(*kinds: Any) -> Any:
    return _VALUES if _VALUES in kinds else types.float64


def _operator(function: Any, result: Any, emit: Callable[..., Any]) -> None:
    pairs = [(_VALUES, _VALUES), (_VALUES, types.float64), (types.float64, _VALUES)]
    type_callable(function)(lambda _: lambda a, b: result if (a, b) in pairs else None)
    for pair in pairs:
        lower_builtin(function, *pair)(lambda _, b, __, args: emit(b, *_alike(b, args)))


def _arithmetic(name: str) -> Callable[..., Any]:
    return lambda builder, a, b: getattr(builder, name)(a, b, flags=["contract"])


for _name, _plain, _in_place in (
    ("fadd", operator.add, operator.iadd),
    ("fsub", operator.sub, operator.isub),
    ("fmul", operator.mul, operator.imul),
    ("fdiv", operator.truediv, operator.itruediv),
):
    _operator(_plain, _VALUES, _arithmetic(_name))
    _operator(_in_place, _VALUES, _arithmetic(_name))
_operator(operator.gt, _MASK, lambda builder, a, b: builder.fcmp_ordered(">", a, b))
_operator(operator.eq, _MASK, lambda builder, a, b: builder.fcmp_ordered("==", a, b))


def _element(array: Any) -> Any:
    return _VALUES if array.ndim == 2 else types.float64


def _address(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    if kind.ndim == 2:
        data = builder.bitcast(data, _VECTOR.as_pointer())
    return builder.gep(data, [index], inbounds=True)


@intrinsic
def at(_: Any, array: Any, index: Any) -> Any:
    """`array[index]` of an int32 array, as an int64."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return builder.sext(builder.load(_address(context, builder, array, *args)), _INT64)

    return types.int64(array, types.int64), emit


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """`array[index]`."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, array, *args), align=8)

    return _element(array)(array, types.int64), emit


def _run_address(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    return builder.bitcast(_address(context, builder, kind, array, index), _VECTOR.as_pointer())


@intrinsic
def load_run(_: Any, array: Any, index: Any) -> Any:
    """`array[index:index + LANES]` of a 1-D array, as one vector."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return builder.load(_run_address(context, builder, array, *args), align=8)

    return _VALUES(array, types.int64), emit


@intrinsic
def store_run(_: Any, array: Any, index: Any, value: Any) -> Any:
    """`array[index:index + LANES] = value`."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        builder.store(args[2], _run_address(context, builder, array, *args[:2]), align=8)
        return context.get_dummy_value()

    return types.none(array, types.int64, _VALUES), emit


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Ask for `array[index]` to be brought into the cache. It may lie beyond the array."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        data = context.make_array(array)(context, builder, args[0]).data
        data = builder.bitcast(data, _VECTOR.as_pointer()) if array.ndim == 2 else data
        address = builder.bitcast(builder.gep(data, [args[1]]), cgutils.voidptr_t)
        shape = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _INT32, _INT32, _INT32])
        function = builder.module.declare_intrinsic("llvm.prefetch", [address.type], shape)
        builder.call(function, [address, _INT32(0), _INT32(3), _INT32(1)])  # read, keep, data
        return context.get_dummy_value()

    return types.none(array, types.int64), emit


@intrinsic
def flattened(_: Any, array: Any) -> Any:
    """`array.ravel()`, which numba allows only in a function that may allocate."""
    kind = array.copy(ndim=1)

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        old = context.make_array(array)(context, builder, args[0])
        new = context.make_array(kind)(context, builder)
        new.data, new.nitems, new.itemsize = old.data, old.nitems, old.itemsize
        new.shape, new.strides = (
            cgutils.pack_array(builder, [n]) for n in (old.nitems, old.itemsize)
        )
        return new._getvalue()

    return kind(array), emit


@intrinsic
def spread(_: Any, value: Any) -> Any:
    """A float in every lane."""
    return _VALUES(types.float64), lambda _, builder, __, args: _widen(builder, args[0])


def _writer(combine: Callable[..., Any] | None) -> Any:
    def write(_: Any, array: Any, index: Any, value: Any) -> Any:
        def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
            address = _address(context, builder, array, *args[:2])
            new = _widen(builder, args[2]) if array.ndim == 2 else args[2]
            new = combine(builder, builder.load(address, align=8), new) if combine else new
            builder.store(new, address, align=8)
            return context.get_dummy_value()

        return types.none(array, types.int64, _common(value)), emit

    return intrinsic(write)


store, add, subtract = _writer(None), _writer(_arithmetic("fadd")), _writer(_arithmetic("fsub"))


@intrinsic
def datum(_: Any, pool: Any, refs: Any, k: Any, base: Any) -> Any:
    """The value that `refs[k]` names: `pool[ref]` if shared (ref >= 0), or `pool[base + ~ref]`."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        ref = builder.sext(builder.load(_address(context, builder, refs, *args[1:3])), _INT64)
        own = builder.add(args[3], builder.not_(ref))
        row = builder.select(builder.icmp_signed("<", ref, _INT64(0)), own, ref)
        return builder.load(_address(context, builder, pool, args[0], row), align=8)

    return _element(pool)(pool, refs, types.int64, types.int64), emit


def _lane_addresses(context: Any, builder: Any, kinds: Any, args: Any, lanes: int) -> list[Any]:
    """For the arguments (array, index, k), where `array[index[k + lane]]` lies in each lane."""
    addresses = []
    for lane in range(lanes):
        k = builder.add(args[2], _INT64(lane))
        place = builder.sext(builder.load(_address(context, builder, kinds[1], args[1], k)), _INT64)
        addresses.append(_address(context, builder, kinds[0], args[0], place))
    return addresses


@intrinsic
def gather(_: Any, array: Any, index: Any, k: Any, like: Any) -> Any:
    """`array[index[k + lane]]` in each lane of an element of `like`."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        lanes = LANES if like.ndim == 2 else 1
        values = map(builder.load, _lane_addresses(context, builder, (array, index), args, lanes))
        if lanes == 1:
            return next(values)
        vector = ir.Constant(_VECTOR, ir.Undefined)
        for lane, value in enumerate(values):
            vector = builder.insert_element(vector, value, _INT32(lane))
        return vector

    return _element(like)(array, index, types.int64, like), emit


@intrinsic
def scatter(_: Any, array: Any, index: Any, k: Any, value: Any) -> Any:
    """Add each lane of `value` to `array[index[k + lane]]`. Lanes may name the same place."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        lanes = LANES if value == _VALUES else 1
        addresses = _lane_addresses(context, builder, (array, index), args, lanes)
        for lane, address in enumerate(addresses):
            part = builder.extract_element(args[3], _INT32(lane)) if lanes > 1 else args[3]
            builder.store(builder.fadd(builder.load(address), part), address)
        return context.get_dummy_value()

    return types.none(array, index, types.int64, value), emit


@intrinsic
def filled(_: Any, array: Any, value: Any) -> Any:
    """`value` in every lane of an element of `array`."""

    def emit(_: Any, builder: Any, __: Any, args: Any) -> Any:
        return _widen(builder, args[1]) if array.ndim == 2 else args[1]

    return _element(array)(array, types.float64), emit


@intrinsic
def where(_: Any, mask: Any, a: Any, b: Any) -> Any:
    """`a` in the lanes where `mask` holds, `b` in the others."""

    def emit(_: Any, builder: Any, __: Any, args: Any) -> Any:
        return builder.select(*_alike(builder, args))

    return (_VALUES if mask == _MASK else _common(a, b))(mask, a, b), emit


def _larger(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


@intrinsic
def larger(_: Any, a: Any, b: Any) -> Any:
    """The lanewise maximum; `b` where either is NaN."""
    return _common(a, b)(a, b), lambda _, builder, __, v: _larger(builder, *_alike(builder, v))


@intrinsic
def magnitude(_: Any, value: Any) -> Any:
    """The lanewise absolute value."""

    def emit(_: Any, builder: Any, __: Any, args: Any) -> Any:
        name = f"llvm.fabs.v{LANES}f64" if value == _VALUES else "llvm.fabs.f64"
        shape = ir.FunctionType(args[0].type, [args[0].type])
        return builder.call(cgutils.get_or_insert_function(builder.module, shape, name), args)

    return value(value), emit


def _across_lanes(combine: Callable[..., Any]) -> Any:
    def reduce(_: Any, value: Any) -> Any:
        def emit(_: Any, builder: Any, __: Any, args: Any) -> Any:
            v = args[0]
            while value == _VALUES and v.type.count > 1:
                half = v.type.count // 2
                picks = [list(range(start, start + half)) for start in (0, half)]
                masks = [ir.Constant(ir.VectorType(_INT32, half), pick) for pick in picks]
                v = combine(builder, *(builder.shuffle_vector(v, v, mask) for mask in masks))
            return builder.extract_element(v, _INT32(0)) if value == _VALUES else v

        return types.float64(value), emit

    return intrinsic(reduce)


total, largest = _across_lanes(_arithmetic("fadd")), _across_lanes(_larger)


@intrinsic
def increment(_: Any, array: Any, index: Any) -> Any:
    """Add one to an entry of an int32 array atomically, and return the value before."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        address = _address(context, builder, array, *args)
        return builder.sext(builder.atomic_rmw("add", address, _INT32(1), "monotonic"), _INT64)

    return types.int64(array, types.int64), emit


@intrinsic
def publish(_: Any, array: Any, index: Any) -> Any:
    """Set such an entry to one. A thread that sees that also sees this one's earlier writes."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        builder.store_atomic(_INT32(1), _address(context, builder, array, *args), "release", 4)
        return context.get_dummy_value()

    return types.none(array, types.int64), emit


@intrinsic
def published(_: Any, array: Any, index: Any) -> Any:
    """Read an entry that another thread may `publish`."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return builder.load_atomic(_address(context, builder, array, *args), "acquire", 4)

    return types.int32(array, types.int64), emit


@intrinsic
def call(_: Any, address: Any) -> Any:
    """Call the C function at this address, which takes nothing and returns an int."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        builder.call(builder.inttoptr(args[0], ir.FunctionType(_INT32, []).as_pointer()), [])
        return context.get_dummy_value()

    return types.none(types.int64), emit
