"""How kernels are compiled and cached.

Kernels release the GIL, so plain Python threads run them side by side. They allocate nothing,
which spares Numba from counting references to every array that they are handed.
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
PROCESS_NUMBERS = Path(__file__).parent / "scenario" / "biology.py"  # compiled into the kernels
ENGINE = Path(__file__).parent / "engine"  # the other kernels of the agents call its functions


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and keep it on disk if any folder can be written."""
    compiled: Any = numba.njit(function, **OPTIONS)
    if numba.config.DISABLE_JIT:
        return function
    configured = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = _cache_folder(Path(inspect.getfile(function)).parent, configured)
    try:
        with suppress(RuntimeError):  # nowhere to write
            compiled._cache = _KernelCache(function)
    finally:
        numba.config.CACHE_DIR = configured
    return cast(Function, compiled)


def inlined(function: Function) -> Function:
    """Compile a small function that only kernels call, into its callers."""
    return _part(function, forceinline=True)


def routine(function: Function) -> Function:
    """Compile a function that only kernels call, and that is too large to copy to each caller."""
    return _part(function, forceinline=False)


def _part(function: Function, **options: bool) -> Function:
    """Compile a helper function once for each argument type.

    By default Numba specialises on literal values, which slows compilation.
    """
    if numba.config.DISABLE_JIT:
        raise InputError(
            "The environment variable NUMBA_DISABLE_JIT is set, but hantasim's kernels use vector "
            "instructions and cannot run as plain Python. Unset the variable, or set it to 0."
        )
    part: Any = numba.njit(function, **options, **PART_OPTIONS)
    template = part.get_call_template
    part.get_call_template = lambda given, named: template(tuple(map(unliteral, given)), named)
    return cast(Function, part)


class _PartLibrary(codegen.JITCodeLibrary):  # type: ignore[misc]
    """The code of a function that only kernels call, kept as it is until a kernel takes it in.

    Numba would optimise it with all that it calls, and make machine code that nothing runs.
    """

    codegen = SimpleNamespace(set_env=lambda name, environment: None)

    def add_ir_module(self, module: Any) -> None:
        for function in module.functions:
            if function.blocks and "alwaysinline" not in function.attributes:
                function.attributes.add("noinline")
        super().add_ir_module(module)

    def _optimize_final_module(self) -> None:
        """The kernel does that."""

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0


class _PartCompiler(compiler.Compiler):  # type: ignore[misc]
    def define_pipelines(self) -> Any:
        self.state.library = _PartLibrary(self.state.targetctx.codegen(), "part")
        return super().define_pipelines()


PART_OPTIONS = {**OPTIONS, "no_cpython_wrapper": True, "pipeline_class": _PartCompiler}


@cache
def _cache_folder(package: Path, configured: str) -> str:
    """Name the cache after all the sources of a package, and of the engine if it may call that.

    Numba watches only the file of the kernel itself, and would keep stale code after a change to
    a function that the kernel calls.
    """
    digest = hashlib.sha256(repr(numba.config.BOUNDSCHECK).encode())
    folders = {package, ENGINE} if ENGINE.parent in package.parents else {package}
    sources = sorted(source for folder in folders for source in folder.rglob("*.py"))
    for source in (Path(__file__), PROCESS_NUMBERS, *sources):
        digest.update(source.read_bytes())
    return str(Path(configured or platformdirs.user_cache_dir("hantasim"), digest.hexdigest()[:16]))


class _KernelCache(caching.FunctionCache):  # type: ignore[misc]
    """Numba's disk cache for one kernel, whose faults cost a compilation and never the work."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        stamp = self._impl.locator.get_source_stamp()
        self._cache_file = _CheckedFiles(self.cache_path, self._impl.filename_base, stamp)

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(OSError):  # on a full disk, the kernel still runs from memory
            super().save_overload(signature, compiled)


class _CheckedFiles(caching.IndexDataCacheFile):  # type: ignore[misc]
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
        saved_key, data = super().load(key) or (None, None)
        return data if saved_key == key else None

    def _load_index(self) -> Any:
        return super()._load_index() if _is_intact(Path(self._index_path)) else {}

    def _load_data(self, name: str) -> Any:
        return super()._load_data(name) if _is_intact(Path(self._data_path(name))) else None

    @contextmanager
    def _open_for_write(self, path: str) -> Iterator[io.BytesIO]:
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


class _Watcher(event.Listener):  # type: ignore[misc]
    """Says, once, why the first run is slow; and spares it a seventh, spent on seeking garbage."""

    announced = False
    paused_for = None

    def on_start(self, started: Any) -> None:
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
        if ended.data["dispatcher"].py_func is self.paused_for:
            self.paused_for = None
            gc.enable()


event.register("numba:compile", _Watcher())
