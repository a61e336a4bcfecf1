"""Low-level operations that Numba lacks: atomic counters, prefetching and calls by address."""

from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

FOR_READING, INTO_EVERY_CACHE, DATA = 0, 3, 1  # the flags of llvm.prefetch


def call_llvm(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    """Emit a call to the LLVM intrinsic `name`, whose return type is `result`."""
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


def _element(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Emit the address of `array[index]`, where these are an intrinsic's first two arguments."""
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    return builder.gep(array.data, [arguments[1]])


@intrinsic  # type: ignore[untyped-decorator]
def atomic_add(typing_context: Any, counters: Any, index: Any, amount: Any) -> Any:
    """Add to an int64 counter atomically (acquire–release), and return its previous value."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        entry = _element(context, builder, signature, arguments)
        return builder.atomic_rmw("add", entry, arguments[2], "acq_rel")

    return types.int64(counters, types.intp, types.int64), emit


@intrinsic  # type: ignore[untyped-decorator]
def atomic_load(typing_context: Any, counters: Any, index: Any) -> Any:
    """Read an int64 counter atomically (acquire), while other threads may be changing it."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load_atomic(_element(context, builder, signature, arguments), "acquire", 8)

    return types.int64(counters, types.intp), emit


@intrinsic  # type: ignore[untyped-decorator]
def prefetch(typing_context: Any, array: Any, index: Any) -> Any:
    """Start loading `array.flat[index]` into the CPU cache. This is a hint, and cannot fault."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        data = context.data_model_manager[array].get(builder, arguments[0], "data")
        address = builder.bitcast(builder.gep(data, [arguments[1]]), cgutils.voidptr_t)
        flags = [cgutils.int32_t(flag) for flag in (FOR_READING, INTO_EVERY_CACHE, DATA)]
        call_llvm(builder, "llvm.prefetch.p0", ir.VoidType(), address, *flags)

    return types.void(array, types.uint64), emit


@intrinsic  # type: ignore[untyped-decorator]
def call_c_function(typing_context: Any, address: Any) -> Any:
    """Call the C function at `address`, with no arguments.

    The address differs between processes, so a cached kernel must receive it at run time.
    """

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        kind = ir.FunctionType(cgutils.int32_t, []).as_pointer()
        builder.call(builder.inttoptr(arguments[0], kind), [])

    return types.void(types.intp), emit


def compile_to_address(kernel: Any, *arguments: Any) -> int:
    """Compile a kernel for the types of these arguments, and return its machine code's address.

    The kernel must return an int64. Another kernel can then call it with `call_by_address`, without
    having to compile it too.
    """
    signature = tuple(map(numba.typeof, arguments))
    kernel.compile(signature)
    compiled = kernel.overloads[signature]
    assert compiled.signature.return_type == types.int64
    return int(compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name))


@intrinsic  # type: ignore[untyped-decorator]
def call_by_address(typing_context: Any, address: Any, arguments: Any) -> Any:
    """Call a kernel from `compile_to_address` with a tuple of arguments, of unchecked types."""

    def emit(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        kinds, convention = tuple(arguments), context.call_conv
        kind = convention.get_function_type(types.int64, kinds)
        function = builder.inttoptr(given[0], kind.as_pointer())
        values = [builder.extract_value(given[1], index) for index in range(len(kinds))]
        status, result = convention.call_function(builder, function, types.int64, kinds, values)
        with builder.if_then(status.is_error, likely=False):
            convention.return_status_propagate(builder, status)
        return result

    return types.int64(types.int64, arguments), emit
