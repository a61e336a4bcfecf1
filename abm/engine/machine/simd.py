"""SIMD vectors for kernels: their arithmetic, and their loads and stores.

A `Lanes` value is a vector of `LANES` numbers of one type, and the usual operators act on each
lane. A scalar operand is converted to the vector's type, so nothing widens to 64 bits by accident.
A comparison gives a mask, which is a vector of booleans. No result depends on `LANES`.

Loads and stores treat a contiguous array as flat. Integers of up to 32 bits are loaded as int32.
Under `NUMBA_BOUNDSCHECK`, every index is checked.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.core.registry import cpu_target
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable
from numpy.typing import NDArray

from abm.engine.machine.compiling import inlined, routine
from abm.engine.machine.intrinsics import call_llvm

Lanes: TypeAlias = Any
# The CPU features that Numba compiles for, such as "+avx2". They can be fewer than the processor
# has, and an instruction outside them aborts the process in LLVM.
_triple, _processor, _features = cpu_target.target_context.codegen().magic_tuple()
FEATURES = frozenset(_features.split(","))
MAX_LANES = 16
if "+avx512f" in FEATURES:
    LANES, PERMUTE = MAX_LANES, "llvm.x86.avx512.permvar.si.512"
else:
    LANES, PERMUTE = 8, "llvm.x86.avx2.permd" if "+avx2" in FEATURES else ""
CAN_PERMUTE = bool(PERMUTE)
SHORT_TABLE = 32  # entries; every table for `look_up` is padded to at least this length
LONG_TABLE = 8 * LANES  # entries; beyond this length, gathering is faster than permuting
# Row b starts with the positions of the set bits of the byte b.
SET_BITS = np.argsort(~np.arange(256)[:, None] >> np.arange(8) & 1, stable=True).astype(np.uint8)


class LanesType(types.Type):  # type: ignore[misc]
    def __init__(self, dtype: Any) -> None:
        self.dtype = types.unliteral(dtype)
        super().__init__(f"Lanes({self.dtype}, {LANES})")


@register_model(LanesType)
class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: LanesType) -> None:
        element = manager.lookup(kind.dtype).get_value_type()
        super().__init__(manager, kind, ir.VectorType(element, LANES))


MASK, INTEGERS = LanesType(types.boolean), LanesType(types.int32)


def _broadcast(builder: Any, value: Any) -> Any:
    """Emit a vector that has a scalar value in every lane."""
    empty = ir.VectorType(value.type, LANES)(ir.Undefined)
    first = builder.insert_element(empty, value, cgutils.int32_t(0))
    return builder.shuffle_vector(first, empty, ir.VectorType(cgutils.int32_t, LANES)(None))


def _vector_type(*kinds: Any) -> LanesType | None:
    """Return the one vector type among the operands' types, if all others are scalars; or None."""
    non_scalars = {kind for kind in kinds if not isinstance(kind, types.Number | types.Boolean)}
    kind = non_scalars.pop() if len(non_scalars) == 1 else None
    return kind if isinstance(kind, LanesType) else None


def _as_vectors(context: Any, builder: Any, kinds: Any, values: Any, common: Any) -> list[Any]:
    """Emit the operands as vectors of the type `common`, by casting and broadcasting scalars."""
    return [
        value
        if isinstance(kind, LanesType)
        else _broadcast(builder, context.cast(builder, value, kind, common.dtype))
        for kind, value in zip(kinds, values, strict=True)
    ]


def _overload_binary(function: Any, emit: Callable[..., Any], *, compares: bool = False) -> None:
    """Teach Numba to apply a binary function to two vectors, or to a vector and a scalar.

    `emit` receives the LLVM builder, the element type and both operands as vectors.
    """

    def result_type(first: Any, second: Any) -> LanesType | None:
        common = _vector_type(first, second)
        return MASK if common and compares else common

    def lower_call(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        common: Any = _vector_type(*signature.args)
        operands = _as_vectors(context, builder, signature.args, arguments, common)
        return emit(builder, common.dtype, *operands)

    type_callable(function)(lambda context: result_type)
    lower_builtin(function, LanesType, LanesType)(lower_call)
    for plain in (types.Number, types.Boolean):
        lower_builtin(function, LanesType, plain)(lower_call)
        lower_builtin(function, plain, LanesType)(lower_call)


def _instruction(unsigned: str, signed: str = "", real: str = "") -> Callable[..., Any]:
    """Return an emitter of a binary LLVM instruction, given its name for each type of element."""

    def emit(builder: Any, dtype: Any, first: Any, second: Any) -> Any:
        name = signed if getattr(dtype, "signed", False) and signed else unsigned
        return getattr(builder, real if isinstance(dtype, types.Float) else name)(first, second)

    return emit


def _comparison(sign: str) -> Callable[..., Any]:
    """Return an emitter of the lane-wise comparison with this sign, such as "<="."""

    def emit(builder: Any, dtype: Any, first: Any, second: Any) -> Any:
        if isinstance(dtype, types.Float):
            return builder.fcmp_ordered(sign, first, second)
        return (builder.icmp_signed if dtype.signed else builder.icmp_unsigned)(sign, first, second)

    return emit


def _power(builder: Any, dtype: Any, base: Any, power: Any) -> Any:
    """Emit the lane-wise power of two floating-point vectors."""
    return call_llvm(builder, f"llvm.pow.v{LANES}f{dtype.bitwidth}", base.type, base, power)


def _min_or_max(sign: str) -> Callable[..., Any]:
    """Return an emitter of the lane-wise minimum (for the sign "<") or maximum (for ">")."""
    compare = _comparison(sign)
    return lambda builder, dtype, *both: builder.select(compare(builder, dtype, *both), *both)


for _name, _emitter in {
    "add": _instruction("add", real="fadd"),
    "sub": _instruction("sub", real="fsub"),
    "mul": _instruction("mul", real="fmul"),
    "truediv": _instruction("", real="fdiv"),
    "mod": _instruction("urem", "srem"),  # with the sign of the dividend, unlike Python's
    "rshift": _instruction("lshr", "ashr"),
    "lshift": _instruction("shl"),
    "and": _instruction("and_"),
    "or": _instruction("or_"),
    "xor": _instruction("xor"),
}.items():
    _overload_binary(getattr(operator, f"__{_name}__"), _emitter)
    _overload_binary(getattr(operator, f"__i{_name}__"), _emitter)
for _name, _sign in dict(lt="<", le="<=", gt=">", ge=">=", eq="==", ne="!=").items():  # noqa: C408
    _overload_binary(getattr(operator, _name), _comparison(_sign), compares=True)
_overload_binary(min, _min_or_max("<"))
_overload_binary(max, _min_or_max(">"))
_overload_binary(np.maximum, _min_or_max(">"))
_overload_binary(operator.pow, _power)
type_callable(operator.invert)(lambda context: lambda lanes: _vector_type(lanes))
lower_builtin(operator.invert, LanesType)(lambda _, builder, __, given: builder.not_(given[0]))


def _emit_conversion(context: Any, builder: Any, value: Any, old: Any, new: Any) -> Any:
    """Emit a vector's conversion to another type. As in C, integers wrap and floats truncate."""
    target, signed = context.get_value_type(LanesType(new)), getattr(old, "signed", False)
    was_real, is_real = isinstance(old, types.Float), isinstance(new, types.Float)
    if was_real != is_real:
        name = "fptosi" if was_real else "sitofp" if signed else "uitofp"
    elif getattr(old, "bitwidth", 1) > new.bitwidth:
        name = "fptrunc" if is_real else "trunc"
    else:
        name = "fpext" if is_real else "sext" if signed else "zext"
    return value if value.type == target else getattr(builder, name)(value, target)


@intrinsic  # type: ignore[untyped-decorator]
def convert(typing_context: Any, value: Any, dtype: Any) -> Any:
    """Convert a vector or a scalar to another NumPy element type."""
    new = dtype.instance_type

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        if isinstance(value, LanesType):
            return _emit_conversion(context, builder, arguments[0], value.dtype, new)
        return context.cast(builder, arguments[0], value, new)

    return (LanesType(new) if isinstance(value, LanesType) else new)(value, dtype), emit


@intrinsic  # type: ignore[untyped-decorator]
def where(typing_context: Any, mask: Any, chosen: Any, otherwise: Any) -> Any:
    """Select lane by lane, like `numpy.where`. At least one of the two options is a vector."""
    common: Any = _vector_type(chosen, otherwise)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        options = _as_vectors(context, builder, signature.args[1:], arguments[1:], common)
        return builder.select(arguments[0], *options)

    return common(MASK, chosen, otherwise), emit


@intrinsic  # type: ignore[untyped-decorator]
def full(typing_context: Any, value: Any) -> Any:
    """Return a vector that has `value` in every lane."""
    return LanesType(value)(value), lambda _, builder, __, given: _broadcast(builder, given[0])


@intrinsic  # type: ignore[untyped-decorator]
def lane_numbers(typing_context: Any) -> Any:
    """Return the vector 0, 1, … `LANES` − 1."""
    numbers = ir.VectorType(cgutils.int32_t, LANES)([cgutils.int32_t(n) for n in range(LANES)])
    return INTEGERS(), lambda *_: numbers


@intrinsic  # type: ignore[untyped-decorator]
def any_lane(typing_context: Any, mask: Any) -> Any:
    """Return whether any lane of a mask is true."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return cgutils.is_not_null(builder, builder.bitcast(arguments[0], ir.IntType(LANES)))

    return types.boolean(MASK), emit


@intrinsic  # type: ignore[untyped-decorator]
def count_lanes(typing_context: Any, mask: Any) -> Any:
    """Return the number of true lanes in a mask."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bits = builder.bitcast(arguments[0], ir.IntType(LANES))
        return builder.zext(builder.ctpop(bits), cgutils.intp_t)

    return types.intp(MASK), emit


@intrinsic  # type: ignore[untyped-decorator]
def max_lane(typing_context: Any, lanes: Any) -> Any:
    """Return the largest element of an int32 vector."""
    signature, name = types.int32(INTEGERS), f"llvm.vector.reduce.smax.v{LANES}i32"
    return signature, lambda _, builder, __, given: call_llvm(builder, name, ir.IntType(32), *given)


@intrinsic  # type: ignore[untyped-decorator]
def floor_log2(typing_context: Any, lanes: Any) -> Any:
    """Return floor(log₂) of each lane of a positive float32 vector."""
    integers = ir.VectorType(cgutils.int32_t, LANES)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        fraction_bits, bias = (_broadcast(builder, cgutils.int32_t(n)) for n in (23, 127))
        bits = builder.bitcast(arguments[0], integers)
        return builder.sub(builder.lshr(bits, fraction_bits), bias)

    return INTEGERS(LanesType(types.float32)), emit


def _loaded_type(dtype: Any) -> LanesType:
    """Return the type of vector that a load from an array of `dtype` gives."""
    small = isinstance(dtype, types.Integer) and dtype.bitwidth <= 32
    return INTEGERS if small else LanesType(dtype)


def _data_of(context: Any, builder: Any, kind: Any, array: Any, last: Any) -> Any:
    """Emit the address of an array's data, with a bounds check of index `last` if enabled."""
    assert kind.layout == "C"
    model = context.data_model_manager[kind]
    if config.BOUNDSCHECK:
        cgutils.do_boundscheck(context, builder, last, model.get(builder, array, "nitems"))
    return model.get(builder, array, "data")


def _vector_at(
    context: Any, builder: Any, kind: Any, array: Any, first: Any, size: int = LANES
) -> Any:
    """Emit a pointer to the `size` elements of an array from index `first`, typed as a vector."""
    data = _data_of(context, builder, kind, array, builder.add(first, first.type(size - 1)))
    vector = ir.VectorType(context.get_data_type(kind.dtype), size)
    return builder.bitcast(builder.gep(data, [first]), vector.as_pointer())


@intrinsic  # type: ignore[untyped-decorator]
def load(typing_context: Any, array: Any, first: Any) -> Any:
    """Return `array[first : first + LANES]` as a vector."""
    result = _loaded_type(array.dtype)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        values = builder.load(_vector_at(context, builder, array, *arguments), align=1)
        return _emit_conversion(context, builder, values, array.dtype, result.dtype)

    return result(array, types.intp), emit


@intrinsic(prefer_literal=True)  # type: ignore[untyped-decorator]
def load_vectors(typing_context: Any, array: Any, count: Any) -> Any:
    """Return the first `count` vectors of a float array as a tuple. `count` must be a constant."""
    result = types.UniTuple(LanesType(array.dtype), count.literal_value)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        firsts = (cgutils.intp_t(n * LANES) for n in range(result.count))
        pointers = (_vector_at(context, builder, array, arguments[0], first) for first in firsts)
        return context.make_tuple(builder, result, [builder.load(at, align=1) for at in pointers])

    return result(array, count), emit


@intrinsic  # type: ignore[untyped-decorator]
def store(typing_context: Any, array: Any, first: Any, lanes: Any) -> Any:
    """Write a vector to `array[first : first + LANES]`, converting it to the array's type."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        values = _emit_conversion(context, builder, arguments[2], lanes.dtype, array.dtype)
        builder.store(values, _vector_at(context, builder, array, *arguments[:2]), align=1)

    return types.void(array, types.intp, lanes), emit


def _emit_gather(context: Any, builder: Any, kind: Any, array: Any, indices: list[Any]) -> Any:
    """Emit one scalar load for each index, and collect the values in a vector.

    This is as fast as the gather instruction that some processors have.
    """
    values = ir.VectorType(context.get_data_type(kind.dtype), LANES)(ir.Undefined)
    for lane, narrow in enumerate(indices):
        index = builder.zext(narrow, cgutils.intp_t)
        value = builder.load(builder.gep(_data_of(context, builder, kind, array, index), [index]))
        values = builder.insert_element(values, value, cgutils.int32_t(lane))
    return _emit_conversion(context, builder, values, kind.dtype, _loaded_type(kind.dtype).dtype)


@intrinsic  # type: ignore[untyped-decorator]
def gather(typing_context: Any, array: Any, indices: Any) -> Any:
    """Return `array[indices]` as a vector, for a vector of indices."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        scalars = [builder.extract_element(arguments[1], cgutils.int32_t(n)) for n in range(LANES)]
        return _emit_gather(context, builder, array, arguments[0], scalars)

    return _loaded_type(array.dtype)(array, INTEGERS), emit


@intrinsic  # type: ignore[untyped-decorator]
def take(typing_context: Any, array: Any, indices: Any, first: Any) -> Any:
    """Return the vector `array[indices[first : first + LANES]]`, for an array of 32-bit indices.

    This is faster than `gather(array, load(indices, first))`.
    """

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer = _vector_at(context, builder, indices, *arguments[1:])
        pointer = builder.bitcast(pointer, cgutils.int32_t.as_pointer())
        scalars = [builder.load(builder.gep(pointer, [cgutils.int32_t(n)])) for n in range(LANES)]
        return _emit_gather(context, builder, array, arguments[0], scalars)

    return _loaded_type(array.dtype)(array, indices, types.intp), emit


@intrinsic  # type: ignore[untyped-decorator]
def _permute(typing_context: Any, lanes: Any, indices: Any) -> Any:
    """Return `lanes[indices % LANES]` in one x86 instruction, for 32-bit values."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        values, index = arguments
        if not PERMUTE:  # never reached
            return values
        moved = call_llvm(builder, PERMUTE, index.type, builder.bitcast(values, index.type), index)
        return builder.bitcast(moved, values.type)

    return lanes(lanes, INTEGERS), emit


@inlined
def look_up(table: NDArray[Any], indices: Lanes) -> Lanes:
    """Return `table[indices]` as a vector, faster than `gather` if the table is short.

    The table must have 32-bit entries and come from `padded`.
    """
    if not CAN_PERMUTE or len(table) > LONG_TABLE:
        return _look_up_by_gathering(table, indices)
    values = _permute(load(table, 0), indices)
    for first in range(LANES, SHORT_TABLE, LANES):  # The compiler unrolls this part.
        values = where(indices < first, values, _permute(load(table, first), indices))
    for first in range(SHORT_TABLE, len(table), LANES):
        values = where(indices < first, values, _permute(load(table, first), indices))
    return values


@routine
def _look_up_by_gathering(table: NDArray[Any], indices: Lanes) -> Lanes:
    """Return `table[indices]` for a long table, without inlining a gather at every `look_up`."""
    return gather(table, indices)


def padded(table: NDArray[Any], dtype: type) -> NDArray[Any]:
    """Return a copy of a table for `look_up`, with its last axis zero-padded to whole vectors."""
    *others, size = table.shape
    result: NDArray[Any] = np.zeros((*others, max(size + -size % LANES, SHORT_TABLE)), dtype)
    result[..., :size] = table
    return result


@intrinsic  # type: ignore[untyped-decorator]
def append_lanes(typing_context: Any, listed: Any, count: Any, mask: Any, first: Any) -> Any:
    """Append `first` + the index of each true lane to a uint32 list, and return its new length.

    `count` is the list's present length. Up to `LANES` entries after its end are overwritten.
    """

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array, count, mask, first = arguments
        byte, eight = cgutils.int8_t, ir.VectorType(cgutils.int32_t, 8)
        entries = cgutils.create_constant_array(byte, SET_BITS.ravel().tolist())
        table = context.insert_unique_const(builder.module, "set_bits", entries)
        table = builder.bitcast(table, ir.VectorType(byte, 8).as_pointer())
        bits = builder.bitcast(mask, ir.IntType(LANES))
        for lane in range(0, LANES, 8):
            part = builder.trunc(builder.lshr(bits, bits.type(lane)), byte)
            part = builder.zext(part, cgutils.intp_t)
            numbers = builder.zext(builder.load(builder.gep(table, [part]), align=1), eight)
            start = _broadcast(builder, builder.add(first, first.type(lane)))
            numbers = builder.add(numbers, builder.shuffle_vector(start, start, eight(None)))
            builder.store(numbers, _vector_at(context, builder, listed, array, count, 8), align=1)
            count = builder.add(count, builder.ctpop(part))
        return count

    return types.intp(listed, types.intp, MASK, types.int32), emit
