"""Passing named tuples to kernels by reference.

Numba unpacks a tuple at every call, both from Python and between compiled functions. For a tuple
of dozens of arrays that is slow to compile, and takes longer than a small population's whole step.
A *pinned* tuple is passed as one pointer, through which a kernel reads the same attributes.
"""

import struct
from array import array as packed_array
from functools import cache, reduce
from itertools import chain
from typing import Any, TypeVar, cast
from zlib import crc32

import numpy as np
from numba import from_dtype, types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    NativeValue,
    infer_getattr,
    lower_getattr_generic,
    models,
    register_model,
    unbox,
)

Fields = TypeVar("Fields")


class PinnedType(types.Type):  # type: ignore[misc]
    """The Numba type of a pinned tuple, which gives each field's type and first 64-bit word.

    A number takes one word. An array takes one for its address and one for each dimension.
    """

    def __init__(self, name: str, fields: tuple[tuple[str, Any], ...]) -> None:
        self.fields, word = {}, 0
        for field, kind in fields:
            self.fields[field] = kind, word
            word += 1 + getattr(kind, "ndim", 0)
        super().__init__(f"{name}{crc32(repr(fields).encode()):08x}")


class Pinned:
    """A named tuple packed into 64-bit words, with references that keep its arrays alive.

    The arrays' elements may change. After replacing an array, pin the tuple again.
    """

    def __init__(self, fields: Any) -> None:
        self._values = list(map(pin, fields))
        kinds, words = zip(*map(_type_and_words, self._values), strict=True)
        self._words = packed_array("q", chain.from_iterable(words))
        self.address = self._words.buffer_info()[0]
        self.layout = type(fields).__name__, fields._fields, kinds
        self._numba_type_ = _numba_type(self.layout)


def pin(fields: Fields) -> Fields:
    """Pack a named tuple so that kernels receive it by reference. Python cannot read the result.

    Its fields may be numbers, contiguous arrays and other named tuples, pinned or not. Anything
    that is not a tuple is returned as it is.
    """
    return cast(Fields, Pinned(fields)) if isinstance(fields, tuple) else fields


def _type_and_words(value: Any) -> tuple[Any, tuple[int, ...]]:
    """Describe a field's type for `_numba_type`, and return that with the words of its value."""
    if isinstance(value, np.ndarray):
        if not value.flags.c_contiguous:
            raise TypeError("Only contiguous arrays can be pinned.")
        return (value.dtype, value.ndim), (value.ctypes.data, *value.shape)
    if isinstance(value, Pinned):
        return value.layout, (value.address,)
    if isinstance(value, float):
        return "float64", struct.unpack("q", struct.pack("d", value))
    return "boolean" if isinstance(value, bool | np.bool_) else "int64", (int(value),)


@cache
def _numba_type(description: Any) -> Any:
    """Return the Numba type of a scalar, of a C-contiguous array or of a pinned tuple.

    Types are described in plain Python, because Numba's own are slow to hash.
    """
    match description:
        case (name, fields, kinds):
            return PinnedType(name, tuple(zip(fields, map(_numba_type, kinds), strict=True)))
        case (dtype, dimensions):
            return types.Array(from_dtype(dtype), dimensions, "C")
    return getattr(types, description)


@register_model(PinnedType)
class _PinnedModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: PinnedType) -> None:
        super().__init__(manager, kind, cgutils.intp_t.as_pointer())


@unbox(PinnedType)  # type: ignore[untyped-decorator]
def _unbox(kind: PinnedType, pinned: Any, c: Any) -> Any:
    """Emit code that converts a Python `Pinned` object into the pointer that a kernel receives."""
    address = c.pyapi.object_getattr_string(pinned, "address")
    pointer = c.pyapi.long_as_voidptr(address)
    c.pyapi.decref(address)
    return NativeValue(c.builder.bitcast(pointer, c.context.get_value_type(kind)))


@infer_getattr
class _PinnedAttributes(AttributeTemplate):  # type: ignore[misc]
    key = PinnedType

    def generic_resolve(self, kind: PinnedType, field: str) -> Any:
        """Return the Numba type of a pinned tuple's field, or None if there is no such field."""
        return kind.fields[field][0] if field in kind.fields else None


@lower_getattr_generic(PinnedType)  # type: ignore[untyped-decorator]
def _read_field(context: Any, builder: Any, pinned: PinnedType, words: Any, field: str) -> Any:
    """Emit code that reads one field of a pinned tuple, rebuilding an array from its words."""
    kind, first = pinned.fields[field]

    def load_word(word: int, as_type: Any) -> Any:
        address = builder.gep(words, [cgutils.intp_t(word)], inbounds=True)
        value = builder.load(builder.bitcast(address, as_type.as_pointer()))
        value.set_metadata("invariant.load", builder.module.add_metadata([]))  # no store alters it
        return value

    if kind == types.boolean:
        return cgutils.is_not_null(builder, load_word(first, cgutils.intp_t))
    if not isinstance(kind, types.Array):
        return load_word(first, context.get_value_type(kind))
    shape = [load_word(first + 1 + axis, cgutils.intp_t) for axis in range(kind.ndim)]
    strides = [cgutils.intp_t(context.get_abi_sizeof(context.get_data_type(kind.dtype)))]
    for size in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], size))
    model = context.data_model_manager[kind]
    members = {
        "nitems": reduce(builder.mul, shape),
        "itemsize": strides[-1],
        "data": load_word(first, context.get_value_type(model.get_type("data"))),
        "shape": cgutils.pack_array(builder, shape),
        "strides": cgutils.pack_array(builder, strides),
    }
    array = model.get_value_type()(None)
    for name, value in members.items():
        array = model.set(builder, array, value, name)
    return array
