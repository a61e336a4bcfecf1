"""The kernel cache is renewed when it is stale or damaged, and Numba's variables are handled."""

import errno
import inspect
import os
import runpy
import subprocess
import sys
from pathlib import Path

import numba
import pytest
from numba.core import caching

from abm.engine.machine import compiling
from abm.scenario.biology import Process

SOURCE = """
from abm.engine.machine.compiling import kernel

@kernel
def triple(x):
    return 3 * x
"""


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.fixture
def new_kernel(tmp_path, cache):
    """Return a function that defines the kernel afresh, as a new process would."""
    (tmp_path / "mine.py").write_text(SOURCE)
    return lambda: runpy.run_path(str(tmp_path / "mine.py"), run_name=__name__)["triple"]


def was_loaded(kernel, argument=14):
    """Check the kernel's result, and return whether its code came from the cache."""
    assert kernel(argument) == 3 * argument
    return bool(kernel.stats.cache_hits)


def overwritten(content, place):
    return content[:place] + b"\xff" * 16 + content[place + 16 :]


@pytest.mark.parametrize(
    ("suffix", "damage"),
    [
        pytest.param(".nbi", lambda content: b"", id="empty index"),
        pytest.param(".nbi", lambda content: content[:100], id="truncated index"),
        pytest.param(".nbi", lambda content: overwritten(content, 100), id="damaged index"),
        pytest.param(".nbc", lambda content: b"", id="empty code"),
        pytest.param(".nbc", lambda content: content[:1000], id="truncated code"),
        pytest.param(".nbc", lambda content: overwritten(content, 50), id="damaged object header"),
        pytest.param(".nbc", lambda content: overwritten(content, 120), id="damaged instructions"),
    ],
)
def test_a_damaged_cache_is_compiled_again_and_repaired(new_kernel, cache, suffix, damage):
    assert not was_loaded(new_kernel())
    (file,) = cache.rglob(f"*{suffix}")
    file.write_bytes(damage(file.read_bytes()))
    assert not was_loaded(new_kernel())
    assert was_loaded(new_kernel())


def test_code_for_other_argument_types_is_never_loaded(new_kernel, cache):
    kernel = new_kernel()
    assert (kernel(1), kernel(0.5)) == (3, 1.5)
    for_integers, for_reals = sorted(cache.rglob("*.nbc"))
    for_reals.write_bytes(for_integers.read_bytes())
    assert not was_loaded(new_kernel(), 0.5)


def test_an_edit_anywhere_in_the_engine_renews_the_kernels_of_every_subpackage(
    tmp_path, monkeypatch
):
    engine = tmp_path / "engine"
    monkeypatch.setattr(compiling, "ENGINE", engine)
    packages = [engine, engine / "events", engine / "runtime"]
    for package in packages:
        package.mkdir()
    cache_folders = set()
    for package in packages:
        (package / "module.py").write_text("edited")
        (folder,) = {compiling._cache_folder.__wrapped__(user, "cache") for user in packages}
        cache_folders.add(folder)
    assert len(cache_folders) == len(packages)


def test_the_digest_reads_the_engine_and_the_file_that_numbers_the_processes():
    assert (compiling.ENGINE / "driver.py").exists()
    assert compiling.PROCESS_SOURCE.samefile(Path(inspect.getfile(Process)))


def test_a_full_disk_does_not_stop_a_kernel(new_kernel, monkeypatch):
    def full(self, path):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(caching.IndexDataCacheFile, "_open_for_write", full)
    assert not was_loaded(new_kernel())


def test_disabled_compilation_ends_in_a_message(tmp_path):
    command = [sys.executable, "-m", "hantasim", "run", "ak_endemic", "--out", tmp_path]
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    result = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert result.returncode == 2
    assert "NUMBA_DISABLE_JIT" in result.stderr and result.stderr.count("\n") == 1


def test_a_table_is_looked_up_when_numba_turns_avx_off():
    """On x86, this look-up is the one place where the kernels name an AVX instruction."""
    program = """if True:
        import numba, numpy as np
        from abm.engine.machine.simd import LANES, load, look_up, store

        @numba.njit
        def read(table, indices):
            store(indices, 0, look_up(table, load(indices, 0)))

        indices = np.arange(8, dtype=np.int32)
        assert LANES == len(indices)
        read(np.arange(100, 132, dtype=np.int32), indices)
        print(*indices)
    """
    environment = os.environ | {"NUMBA_ENABLE_AVX": "0"}
    output = subprocess.check_output([sys.executable, "-c", program], env=environment, text=True)
    assert output.split() == [str(value) for value in range(100, 108)]
