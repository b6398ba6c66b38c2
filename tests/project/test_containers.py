"""What a container or a service account may lack: a writable home, room, a C compiler, and the host's cores."""

import os
import shutil
import subprocess
import sys

import pytest

from lagcast.core import parallel
from lagcast.pipeline.registry import METHODS
from tests.harness.processes import ROOT, environment

REMEDY = "Set NUMBA_CACHE_DIR"


def python(script, folder=ROOT, **variables):
    """A variable that is None is unset."""
    variables = {name: str(value) for name, value in (environment() | variables).items() if value is not None}
    done = subprocess.run([sys.executable, "-c", script], cwd=folder, env=variables, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done


def test_a_nowcast_and_its_plot_need_no_writable_home_or_package(tmp_path):
    """Permissions do not stop root, so a file stands wherever a cache's folder would be made."""
    shutil.copytree(ROOT / "lagcast", tmp_path / "lagcast", ignore=shutil.ignore_patterns("__pycache__"))
    for package in tmp_path.rglob("__init__.py"):
        package.with_name("__pycache__").touch()
    (home := tmp_path / "home").touch()
    (shared := tmp_path / "tmp").mkdir()
    script = """if True:
        import lagcast
        from lagcast.anomalies import releases
        result = lagcast.nowcast(lagcast.simulate(series=1, days=30), target_lag=7, method="uncorrected")
        result.plot("nowcast.png")
        print(lagcast.__file__, any(getattr(loop, "signatures", None) for loop in vars(releases).values()))"""
    unset = dict.fromkeys(["NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "XDG_CONFIG_HOME", "MPLCONFIGDIR", "PYTHONPATH"])
    done = python(script, tmp_path, HOME=home, TMPDIR=shared, **unset)
    assert done.stdout == f"{tmp_path / 'lagcast' / '__init__.py'} True\n"
    assert done.stderr.count(REMEDY) == 1
    assert (tmp_path / "nowcast.png").exists()
    assert list(shared.iterdir()) == []


def test_a_loop_is_cached_if_it_can_be_and_runs_if_the_cache_is_full_or_unreadable(tmp_path):
    (tmp_path / "loops.py").write_text("from lagcast.numerics.compiled import compiled\n@compiled\ndef one(): return 1")
    script = "from loops import one; print(one(), len(one.stats.cache_hits))"

    def called(before=""):
        done = python(before + script, tmp_path, NUMBA_CACHE_DIR=tmp_path / "cache", PYTHONDONTWRITEBYTECODE=1)
        return done.stdout, REMEDY in done.stderr

    assert called("import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (9, 9)); ") == ("1 0\n", True)
    assert [called(), called()] == [("1 0\n", False), ("1 1\n", False)]
    [index] = tmp_path.rglob("*.nbi")
    index.unlink()
    index.mkdir()
    assert called() == ("1 0\n", True)


@pytest.mark.slow
@pytest.mark.skipif(not METHODS["b2f"].is_installed, reason="torch is not installed")
def test_torch_is_told_before_it_loads_to_compile_no_kernels():
    script = """if True:
        import os, sys
        told = lambda: print(os.environ.get("TORCH_DISABLE_NATIVE_JIT"))
        sys.addaudithook(lambda event, details: event == "import" and details[0] == "torch" and told())
        import lagcast.methods.b2f
        from torch._native.common_utils import check_native_jit_disabled
        print(check_native_jit_disabled())"""
    assert python(script, TORCH_DISABLE_NATIVE_JIT=None).stdout.split() == ["1", "True"]


def control_groups(folder, membership, files):
    for name, text in {"membership": membership, **files}.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(f"{text}\n")
    return folder / "membership"


def version_1(group, quota):
    return {f"cpu/{group}cpu.cfs_quota_us": quota, f"cpu/{group}cpu.cfs_period_us": 100_000}


QUOTAS = {
    "v2, in a container": ("0::/", {"cpu.max": "200000 100000"}, 2),
    "v2, a part of a core": ("0::/", {"cpu.max": "5000 50000"}, 1),
    "v2, none": ("0::/", {"cpu.max": "max 100000"}, 64),
    "v2, more than there are": ("0::/", {"cpu.max": "9900000 100000"}, 64),
    "v2, a unit in a slice": ("0::/a/b:c", {"a/cpu.max": "250000 100000", "a/b:c/cpu.max": "800000 100000"}, 3),
    "v1, in a container": ("3:cpuset:/\n2:cpu,cpuacct:/docker/f00\n0::/", version_1("", 400_000), 4),
    "v1, a unit": ("2:cpu:/a", version_1("", -1) | version_1("a/", 150_000), 2),
    "v1, none": ("2:cpu:/", version_1("", -1), 64),
    "nothing mounted": ("0::/", {}, 64),
}


@pytest.mark.parametrize("case", QUOTAS)
def test_a_cpu_quota_limits_the_threads(tmp_path, monkeypatch, case):
    membership, files, expected = QUOTAS[case]
    monkeypatch.setattr(parallel, "MEMBERSHIP", control_groups(tmp_path, membership, files))
    monkeypatch.setattr(parallel, "CGROUPS", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    assert parallel.thread_count() == expected
    monkeypatch.setenv("LAGCAST_THREADS", "7")
    assert parallel.thread_count() == 7


STARTS = {
    "the command": "from lagcast_command import main; sys.argv[1:] = ['--version']\nwith suppress(SystemExit): main()",
    "the library": "import lagcast; lagcast.read(lagcast.simulate(days=9).to_frame())",
}


@pytest.mark.slow
@pytest.mark.parametrize("start", STARTS)
def test_a_cpu_quota_limits_the_pools_of_other_libraries(tmp_path, start):
    if parallel.core_count() == 1:
        pytest.skip("with one core, no quota makes a difference")
    control_groups(tmp_path, "0::/", {"cpu.max": "100000 100000"})
    lines = [
        "import sys; from contextlib import suppress; from pathlib import Path; from lagcast.core import parallel",
        f"parallel.CGROUPS = Path({str(tmp_path)!r}); parallel.MEMBERSHIP = parallel.CGROUPS / 'membership'",
        STARTS[start],
        "import pyarrow, threadpoolctl; counts = {pyarrow.cpu_count()}",
        "import torch; counts.add(torch.get_num_threads())" * METHODS["b2f"].is_installed,
        "counts |= {pool['num_threads'] for pool in threadpoolctl.threadpool_info()}" * (start == "the command"),
        "print(counts)",
    ]
    unset = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"])
    assert python("\n".join(lines), **unset).stdout.splitlines()[-1] == "{1}"
