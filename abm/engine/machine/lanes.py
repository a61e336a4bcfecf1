"""`Lanes`: `LANES` numbers of one type, on which the usual operators act at once.

A plain number beside them takes their type, so nothing is widened to 64 bits unasked. A comparison
gives lanes of truth values. No result depends on how many lanes there are.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.registry import cpu_target
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

Lanes: TypeAlias = Any
# The features that Numba compiles for, such as "+avx2". They can be fewer than the processor has,
# and an instruction outside them aborts the process in LLVM.
_triple, _processor, _features = cpu_target.target_context.codegen().magic_tuple()
FEATURES = frozenset(_features.split(","))
MOST_LANES = 16
LANES = MOST_LANES if "+avx512f" in FEATURES else 8


class LanesType(types.Type):  # type: ignore[misc]
    def __init__(self, dtype: Any) -> None:
        self.dtype = types.unliteral(dtype)
        super().__init__(f"Lanes({self.dtype}, {LANES})")


@register_model(LanesType)
class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: LanesType) -> None:
        element = manager.lookup(kind.dtype).get_value_type()
        super().__init__(manager, kind, ir.VectorType(element, LANES))


TRUTHS = LanesType(types.boolean)


def call_llvm(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


def broadcast(builder: Any, value: Any) -> Any:
    empty = ir.VectorType(value.type, LANES)(ir.Undefined)
    first = builder.insert_element(empty, value, cgutils.int32_t(0))
    return builder.shuffle_vector(first, empty, ir.VectorType(cgutils.int32_t, LANES)(None))


def _common(*kinds: Any) -> LanesType | None:
    """Return the type of the lanes among some operands, if the rest are plain numbers."""
    found = {kind for kind in kinds if not isinstance(kind, types.Number | types.Boolean)}
    kind = found.pop() if len(found) == 1 else None
    return kind if isinstance(kind, LanesType) else None


def _operands(context: Any, builder: Any, kinds: Any, values: Any, common: Any) -> list[Any]:
    return [
        value
        if isinstance(kind, LanesType)
        else broadcast(builder, context.cast(builder, value, kind, common.dtype))
        for kind, value in zip(kinds, values, strict=True)
    ]


def _define(function: Any, generate: Callable[..., Any], *, compares: bool = False) -> None:
    """Let a function of two numbers take lanes. `generate` gets the builder, the type and both."""

    def typer(first: Any, second: Any) -> LanesType | None:
        common = _common(first, second)
        return TRUTHS if common and compares else common

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        common: Any = _common(*signature.args)
        operands = _operands(context, builder, signature.args, arguments, common)
        return generate(builder, common.dtype, *operands)

    type_callable(function)(lambda context: typer)
    lower_builtin(function, LanesType, LanesType)(lower)
    for plain in (types.Number, types.Boolean):
        lower_builtin(function, LanesType, plain)(lower)
        lower_builtin(function, plain, LanesType)(lower)


def _instruction(unsigned: str, signed: str = "", real: str = "") -> Callable[..., Any]:
    def generate(builder: Any, dtype: Any, first: Any, second: Any) -> Any:
        name = signed if getattr(dtype, "signed", False) and signed else unsigned
        return getattr(builder, real if isinstance(dtype, types.Float) else name)(first, second)

    return generate


def _comparison(sign: str) -> Callable[..., Any]:
    def generate(builder: Any, dtype: Any, first: Any, second: Any) -> Any:
        if isinstance(dtype, types.Float):
            return builder.fcmp_ordered(sign, first, second)
        return (builder.icmp_signed if dtype.signed else builder.icmp_unsigned)(sign, first, second)

    return generate


def _power(builder: Any, dtype: Any, base: Any, power: Any) -> Any:
    return call_llvm(builder, f"llvm.pow.v{LANES}f{dtype.bitwidth}", base.type, base, power)


def _extreme(sign: str) -> Callable[..., Any]:
    return lambda builder, dtype, *both: builder.select(
        _comparison(sign)(builder, dtype, *both), *both
    )


for _name, _generate in {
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
    _define(getattr(operator, f"__{_name}__"), _generate)
    _define(getattr(operator, f"__i{_name}__"), _generate)
for _name, _sign in dict(lt="<", le="<=", gt=">", ge=">=", eq="==", ne="!=").items():  # noqa: C408
    _define(getattr(operator, _name), _comparison(_sign), compares=True)
_define(min, _extreme("<"))
_define(max, _extreme(">"))
_define(np.maximum, _extreme(">"))
_define(operator.pow, _power)
type_callable(operator.invert)(lambda context: lambda lanes: _common(lanes))
lower_builtin(operator.invert, LanesType)(lambda _, builder, __, given: builder.not_(given[0]))


def converted(context: Any, builder: Any, value: Any, old: Any, new: Any) -> Any:
    """Convert the lanes of a value as C would: integers wrap, and reals are cut towards zero."""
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
    """Return lanes, or one number, as another NumPy type."""
    new = dtype.instance_type

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        if isinstance(value, LanesType):
            return converted(context, builder, arguments[0], value.dtype, new)
        return context.cast(builder, arguments[0], value, new)

    return (LanesType(new) if isinstance(value, LanesType) else new)(value, dtype), generate


@intrinsic  # type: ignore[untyped-decorator]
def where(typing_context: Any, truths: Any, chosen: Any, otherwise: Any) -> Any:
    """As `numpy.where`. At least one of the two options is lanes."""
    common: Any = _common(chosen, otherwise)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        options = _operands(context, builder, signature.args[1:], arguments[1:], common)
        return builder.select(arguments[0], *options)

    return common(TRUTHS, chosen, otherwise), generate


@intrinsic  # type: ignore[untyped-decorator]
def full(typing_context: Any, value: Any) -> Any:
    """Return a number in every lane."""
    return LanesType(value)(value), lambda _, builder, __, given: broadcast(builder, given[0])


@intrinsic  # type: ignore[untyped-decorator]
def lane_numbers(typing_context: Any) -> Any:
    """Return 0, 1, … `LANES` − 1."""
    numbers = ir.VectorType(cgutils.int32_t, LANES)([cgutils.int32_t(n) for n in range(LANES)])
    return LanesType(types.int32)(), lambda *_: numbers


@intrinsic  # type: ignore[untyped-decorator]
def any_lane(typing_context: Any, truths: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return cgutils.is_not_null(builder, builder.bitcast(arguments[0], ir.IntType(LANES)))

    return types.boolean(TRUTHS), generate


@intrinsic  # type: ignore[untyped-decorator]
def count_lanes(typing_context: Any, truths: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bits = builder.bitcast(arguments[0], ir.IntType(LANES))
        return builder.zext(builder.ctpop(bits), cgutils.intp_t)

    return types.intp(TRUTHS), generate


@intrinsic  # type: ignore[untyped-decorator]
def highest(typing_context: Any, lanes: Any) -> Any:
    """Return the largest of some 32-bit integers."""
    signature, name = types.int32(LanesType(types.int32)), f"llvm.vector.reduce.smax.v{LANES}i32"
    result = cgutils.int32_t
    return signature, lambda _, builder, __, given: call_llvm(builder, name, result, *given)


@intrinsic  # type: ignore[untyped-decorator]
def exponent(typing_context: Any, lanes: Any) -> Any:
    """Return floor(log₂) of positive numbers in single precision."""
    integers = ir.VectorType(cgutils.int32_t, LANES)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        fraction_bits, bias = (broadcast(builder, cgutils.int32_t(n)) for n in (23, 127))
        bits = builder.bitcast(arguments[0], integers)
        return builder.sub(builder.lshr(bits, fraction_bits), bias)

    return LanesType(types.int32)(LanesType(types.float32)), generate
