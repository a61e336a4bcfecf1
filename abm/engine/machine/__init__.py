"""All the code that uses Numba's or LLVM's internals. Nothing here depends on the model.

    compiling    the decorators `kernel`, `routine` and `inlined`, and the disk cache of kernels
    simd         SIMD vectors (`Lanes`), with their arithmetic, loads and stores
    pinning      named tuples that are passed to kernels by reference
    intrinsics   atomic counters, prefetching, and calls by address

A kernel is declared with `compiling`, receives its data through `pinning`, and computes with `simd`
and `intrinsics`. A function marked `@intrinsic` takes Numba types, and returns a signature and a
function that emits LLVM code. Kernels call it with values, and omit `typing_context`.

All the emitted code is portable, except for a permutation that `simd.look_up` uses on x86.
"""
