"""Decorators that compile functions with Numba, and the disk cache of the compiled code.

Kernels release the GIL, so plain Python threads run them in parallel. They allocate no memory,
which lets Numba skip reference counting for every array that they receive.

The mean field's solvers use this module too, so it must import nothing else from the engine.
"""

import gc
import hashlib
import inspect
import io
import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from types import SimpleNamespace
from typing import Any, TypeVar, cast

import numba
import platformdirs
from numba.core import caching, codegen, compiler, event
from numba.core.types import unliteral

from abm.errors import InputError

Function = TypeVar("Function", bound=Callable[..., Any])

OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}
ENGINE = Path(__file__).parents[1]
PROCESS_SOURCE = ENGINE.parent / "scenario" / "biology.py"  # kernels embed the values of `Process`


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and cache it on disk if any folder is writable."""
    compiled: Any = numba.njit(function, **OPTIONS)
    if numba.config.DISABLE_JIT:
        return function
    configured = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = _cache_folder(Path(inspect.getfile(function)).parent, configured)
    try:
        with suppress(RuntimeError):  # raised if no folder is writable
            compiled._cache = _KernelCache(function)
    finally:
        numba.config.CACHE_DIR = configured
    return cast(Function, compiled)


def inlined(function: Function) -> Function:
    """Compile a small function that only kernels call, and inline it into each caller."""
    return _compile_helper(function, forceinline=True)


def routine(function: Function) -> Function:
    """Compile a function that only kernels call, and that is too large to inline."""
    return _compile_helper(function, forceinline=False)


def _compile_helper(function: Function, **options: bool) -> Function:
    """Compile a helper function once for each argument type.

    By default Numba specialises on literal values, which slows compilation.
    """
    if numba.config.DISABLE_JIT:
        raise InputError(
            "The environment variable NUMBA_DISABLE_JIT is set, but hantasim's kernels use vector "
            "instructions and cannot run as plain Python. Unset the variable, or set it to 0."
        )
    helper: Any = numba.njit(function, **options, **HELPER_OPTIONS)
    template = helper.get_call_template
    helper.get_call_template = lambda given, named: template(tuple(map(unliteral, given)), named)
    return cast(Function, helper)


class _HelperLibrary(codegen.JITCodeLibrary):  # type: ignore[misc]
    """The LLVM code of a helper function, left unoptimised until a kernel links it in.

    By default Numba would optimise each helper, and generate machine code that nothing runs.
    """

    codegen = SimpleNamespace(set_env=lambda name, environment: None)

    def add_ir_module(self, module: Any) -> None:
        """Add LLVM code, and forbid inlining of every function that does not ask for it."""
        for function in module.functions:
            if function.blocks and "alwaysinline" not in function.attributes:
                function.attributes.add("noinline")
        super().add_ir_module(module)

    def _optimize_final_module(self) -> None:
        """Skip optimisation, which happens in the kernel that links this code."""

    def _finalize_final_module(self) -> None:
        """Mark the library as finished, without generating machine code."""
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        """Return a null pointer, since a helper has no machine code of its own."""
        self._ensure_finalized()
        return 0


class _HelperCompiler(compiler.Compiler):  # type: ignore[misc]
    def define_pipelines(self) -> Any:
        """Return Numba's usual compiler passes, set to write into a `_HelperLibrary`."""
        self.state.library = _HelperLibrary(self.state.targetctx.codegen(), "part")
        return super().define_pipelines()


HELPER_OPTIONS = {**OPTIONS, "no_cpython_wrapper": True, "pipeline_class": _HelperCompiler}


@cache
def _cache_folder(package: Path, configured: str) -> str:
    """Return the cache folder for a package's kernels, named by a digest of their sources.

    The digest covers the package, this file, `Process`, and the whole engine if the package is in
    `abm`. Numba alone watches only the kernel's own file, and would keep stale code after a change
    to a function that the kernel calls.
    """
    digest = hashlib.sha256(repr(numba.config.BOUNDSCHECK).encode())
    folders = {package, ENGINE} if ENGINE.parent in package.parents else {package}
    sources = sorted({source for folder in folders for source in folder.rglob("*.py")})
    for source in (Path(__file__), PROCESS_SOURCE, *sources):
        digest.update(source.read_bytes())
    return str(Path(configured or platformdirs.user_cache_dir("hantasim"), digest.hexdigest()[:16]))


class _KernelCache(caching.FunctionCache):  # type: ignore[misc]
    """Numba's disk cache for one kernel. A fault in it costs a compilation, but stops no run."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        stamp = self._impl.locator.get_source_stamp()
        self._cache_file = _ChecksummedFiles(self.cache_path, self._impl.filename_base, stamp)

    def load_overload(self, signature: Any, target_context: Any) -> Any:
        """Return the compiled code from disk, or None.

        Numba would first import all its rules for compiling, which takes a third of a second and
        which finished code does not need.
        """
        with self._guard_against_spurious_io_errors():
            return self._load_overload(signature, target_context)
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        """Write compiled code to disk. If that fails, the kernel still runs from memory."""
        with suppress(OSError):
            super().save_overload(signature, compiled)


class _ChecksummedFiles(caching.IndexDataCacheFile):  # type: ignore[misc]
    """The index and the code files of a kernel, each of which ends in its own SHA-256 checksum.

    Damaged code aborts the process inside LLVM, or computes wrong numbers, so it must be found
    before it is loaded. A damaged file counts as missing: Numba compiles again, and replaces it.
    Numba's reader ignores the checksum, since it comes after the end of the data.
    """

    def save(self, key: Any, data: Any) -> None:
        """Save code with its key (argument types and processor), for `load` to check.

        Numba numbers the code files. After a lost index, or a race between two processes, the
        index can name a file that is whole but was compiled for another key.
        """
        super().save(key, (key, data))

    def load(self, key: Any) -> Any:
        """Return the cached code for a key, or None if it is missing, damaged or for another."""
        saved_key, data = super().load(key) or (None, None)
        return data if saved_key == key else None

    def _load_index(self) -> Any:
        return super()._load_index() if _is_intact(Path(self._index_path)) else {}

    def _load_data(self, name: str) -> Any:
        return super()._load_data(name) if _is_intact(Path(self._data_path(name))) else None

    @contextmanager
    def _open_for_write(self, path: str) -> Iterator[io.BytesIO]:
        """Yield a buffer, and then write its content to the file, followed by its checksum."""
        buffer = io.BytesIO()
        yield buffer
        content = buffer.getvalue()
        with super()._open_for_write(path) as file:
            file.write(content + hashlib.sha256(content).digest())


def _is_intact(path: Path) -> bool:
    """Return whether a file of the cache can be read, and matches the checksum at its end."""
    try:
        content = path.read_bytes()
    except OSError:
        return False
    size = hashlib.sha256().digest_size
    return hashlib.sha256(content[:-size]).digest() == content[-size:]


class _CompilationListener(event.Listener):  # type: ignore[misc]
    """Announces the first compilation, and pauses garbage collection during each one.

    Garbage collection would otherwise take about a seventh of the time.
    """

    announced = False
    paused_for = None

    def on_start(self, started: Any) -> None:
        """Pause garbage collection as one of hantasim's functions compiles, and announce once."""
        function = started.data["dispatcher"].py_func
        if not function.__module__.startswith(("abm.", "mean_field.")):
            return
        if gc.isenabled():
            gc.disable()
            self.paused_for = function
        if not self.announced:
            self.announced = True
            logging.getLogger("hantasim").info(
                "Compiling the kernels for this machine. This takes under a minute, once."
            )

    def on_end(self, ended: Any) -> None:
        """Resume garbage collection when the compilation that paused it ends."""
        if ended.data["dispatcher"].py_func is self.paused_for:
            self.paused_for = None
            gc.enable()


event.register("numba:compile", _CompilationListener())
