"""Limits on memory and cores, with control groups that are folders made here."""

import os
import subprocess
import sys

import pytest

from abm import InputError, limits, load_scenario, resources
from abm.simulation.plan import make_plan

MB = 1_000_000
NO_LIMIT = 9223372036854771712  # as version 1 writes it


@pytest.fixture
def groups(tmp_path, monkeypatch):
    """groups(membership, [(root, folder, kind, options)], {file: content})"""

    def make(membership, mounts, files):
        lines = [
            f"{n} 1 0:{n} {root} {(tmp_path / folder).as_posix().replace(' ', chr(92) + '040')} "
            f"rw shared:9 - {kind} cgroup rw,{options}"
            for n, (root, folder, kind, options) in enumerate(mounts)
        ]
        files = files | {"self/cgroup": membership, "self/mountinfo": "\n".join(lines)}
        for name, content in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{content}\n", encoding="utf-8")
        monkeypatch.setattr(resources, "PROCESS", tmp_path / "self")
        monkeypatch.setattr(resources, "_cores_to_run_on", lambda: 64)

    return make


def test_a_job_is_bound_by_the_tightest_group_above_it(groups):
    files = {
        "v 2/slurm/memory.max": 900 * MB,
        "v 2/slurm/memory.current": 200 * MB,
        "v 2/slurm/job/memory.max": 800 * MB,
        "v 2/slurm/job/memory.current": 500 * MB,
        "v 2/slurm/job/memory.stat": f"anon 1\ninactive_file {200 * MB}\nactive_file {100 * MB}",
        "v 2/slurm/job/cpu.max": "250000 100000",
        "v 2/slurm/job/step/memory.max": "max",
        "v 2/slurm/job/step/cpu.max": "max 100000",
        "v 2/slurm/other/memory.max": MB,
    }
    groups("0::/slurm/job/step", [("/", "v 2", "cgroup2", "nsdelegate")], files)
    assert resources.free_memory() == (600 * MB, "the limit of 800 MB on this container or job")
    assert limits.memory() == 450 * MB
    assert limits.side_by_side(8, 100 * MB) == 4
    assert resources.available_cores() == 3
    with pytest.raises(InputError, match=r"MB of memory for .* mice.*450, given .* 800 MB"):
        make_plan(load_scenario("field_million", {"run.scale": 10}))


@pytest.mark.parametrize(("root", "inside"), [("/", "pod/box/"), ("/pod/box", ""), ("/else", "")])
def test_version_1_is_read_from_outside_and_inside_a_container(groups, root, inside):
    files = {
        "memory/memory.limit_in_bytes": NO_LIMIT,
        "cpu/cpu.cfs_quota_us": -1,
        "cpu/cpu.cfs_period_us": 100000,
        f"memory/{inside}memory.limit_in_bytes": 500 * MB,
        f"memory/{inside}memory.usage_in_bytes": 300 * MB,
        f"memory/{inside}memory.stat": f"inactive_file 5\ntotal_inactive_file {50 * MB}",
        f"cpu/{inside}cpu.cfs_quota_us": 25000,
        f"cpu/{inside}cpu.cfs_period_us": 50000,
    }
    mounts = [(root, "memory", "cgroup", "memory"), (root, "cpu", "cgroup", "cpu,cpuacct")]
    groups("4:memory:/pod/box\n3:cpuset:/x\n2:cpu,cpuacct:/pod/box\n0::/", mounts, files)
    assert resources.free_memory().bytes == 250 * MB
    assert resources.available_cores() == 1


def test_without_groups_the_machine_is_the_limit(groups):
    groups("nonsense", [], {})
    assert resources.free_memory().bound_by == "this machine's memory"
    assert resources.available_cores() == 64


def test_cores_are_counted_where_python_knows_no_affinity(monkeypatch):
    import psutil

    monkeypatch.delattr(os, "sched_getaffinity", raising=False)
    monkeypatch.setattr(psutil.Process, "cpu_affinity", lambda _: [0, 2, 4], raising=False)
    assert resources._cores_to_run_on() == 3  # Windows
    monkeypatch.delattr(psutil.Process, "cpu_affinity")
    assert resources._cores_to_run_on() == os.cpu_count()  # macOS


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces these limits")
@pytest.mark.parametrize(
    ("limit", "code", "words"),
    [
        ("-v 300000", 1, "cannot start"),
        ("-v 3000000", 2, "3,072 MB from `ulimit -v`"),
        pytest.param("-d 2000000", 2, "2,048 MB from `ulimit -d`", marks=pytest.mark.slow),
    ],
)
def test_ulimit_is_respected(tmp_path, limit, code, words):
    run = 'hantasim run field_million --set run.scale=50 --out "$1"'
    command = f'ulimit {limit}; exec "$0" -m {run}'
    ended = subprocess.run(
        ["sh", "-c", command, sys.executable, tmp_path], capture_output=True, text=True
    )
    assert (ended.returncode, len(ended.stderr.splitlines())) == (code, 1), ended.stderr
    assert words in ended.stderr
