"""Loops are compiled once, on two cores if there are two, and never run stale."""

import os

import pytest

from tests.project.test_containers import python

FILES = {
    "constants.py": "import numpy as np\nFACTOR, TERMS, SHIFT = 2, np.array([10]), 0",
    "parts.py": """
from constants import FACTOR, TERMS
from lagcast.numerics.compiled import compiled, subroutine

@subroutine
def scaled(x): return FACTOR * x + TERMS[0]

@compiled
def raised(x: int) -> int: return x + 100
""",
    "loops.py": """
import constants
from parts import raised, scaled
from lagcast.numerics.compiled import compiled

@compiled
def total(x: int) -> int: return raised(scaled(x)) + constants.SHIFT + 0
""",
}


def run(script, folder):
    """With no program on the path, and so with no C compiler."""
    return python(script, folder, NUMBA_CACHE_DIR=folder / "cache", PYTHONDONTWRITEBYTECODE=1, PATH="")


def test_an_upgrade_of_anything_that_a_loop_is_made_from_has_it_compiled_again(tmp_path):
    """No file changes its size or its time, as in an image or a reproducible build."""

    def result(name="loops.py", old="", new=""):
        texts[name] = texts[name].replace(old, new)
        for each, text in texts.items():
            (tmp_path / each).write_text(text)
            os.utime(tmp_path / each, (1, 1))
        return run("from loops import total; print(total(1), len(total.stats.cache_hits))", tmp_path).stdout.split()

    texts = dict(FILES)
    assert [result(), result()] == [["112", "0"], ["112", "1"]]
    assert result("constants.py", "= 2, np.array([10])", "= 3, np.array([10])") == ["113", "0"]
    assert result("constants.py", "[10]", "[20]") == ["123", "0"]
    assert result("constants.py", "), 0", "), 5") == ["128", "0"]
    assert result("parts.py", "x + TERMS", "x - TERMS") == ["88", "0"]
    assert result("parts.py", "x + 100", "x + 200") == ["188", "0"]
    assert result() == ["188", "1"]


FIRST_RUN = """
import pathlib, sys, time
from lagcast.numerics.first_run import compiling
import parts
from early.loops import first
{before}
with compiling(lambda notice: print(notice.split()[0].lower()), has_spare_core={has_spare_core}):
    first(1)
    while {waits} and not list(pathlib.Path("cache").rglob("parts.raised*.nbc")) and time.monotonic() < deadline:
        time.sleep(0.05)
    print(parts.raised(1), len(parts.raised.stats.cache_hits))
"""


def first_run(folder, has_spare_core=True, waits=False, before=""):
    (folder / "early").mkdir(exist_ok=True)
    first = "from lagcast.numerics.compiled import compiled\n@compiled\ndef first(x: int) -> int: return x"
    for name, text in (FILES | {"early/loops.py": first}).items():
        if not (folder / name).exists():
            (folder / name).write_text(text)
    before += "\ndeadline = time.monotonic() + 120"
    return run(FIRST_RUN.format(has_spare_core=has_spare_core, waits=waits, before=before), folder).stdout.split()


def test_a_first_run_says_so_and_finds_in_the_cache_what_a_second_process_compiled(tmp_path):
    assert first_run(tmp_path, waits=True) == ["compiling", "101", "1"]
    assert first_run(tmp_path) == ["101", "1"]


@pytest.mark.parametrize("helper", ["/no/such/python", "/bin/false"])
def test_a_first_run_does_without_a_helper_that_fails(tmp_path, helper):
    assert first_run(tmp_path, before=f"sys.executable = {helper!r}") == ["compiling", "101", "0"]


def test_with_one_core_no_process_is_started(tmp_path):
    watched = "sys.addaudithook(lambda event, of: event == 'subprocess.Popen' and '-I' in of[1] and print('started'))"
    assert first_run(tmp_path, has_spare_core=False, before=watched) == ["compiling", "101", "0"]


@pytest.mark.slow
def test_every_job_runs_each_loop_with_the_types_that_it_declares():
    """Or else it would be compiled twice, and the helper's work would be of no use."""
    script = """if True:
        import numpy as np, lagcast
        from lagcast.numerics.compiled import LOOPS, signature
        from lagcast.pipeline import engine
        fit = engine.fit

        def as_stored(*arguments):
            model = fit(*arguments)
            for array in model.arrays.values():
                array.flags.writeable = False
            return model

        engine.fit = as_stored
        for kind, cadence, days in (("count", "day", 150), ("value", "week", 400), ("fraction", "day", 150)):
            history = lagcast.simulate(series=2, days=days, kind=kind, cadence=cadence, outages=[range(days - 9, days)])
            lagcast.diagnostics(history, target_lag=14)
            for method in ("auto", "quantile", "forest")[: 2 if kind == "fraction" else 3]:
                lagcast.nowcast(history, method=method, target_lag=14, window=2, ahead=14, country="US")
        from lagcast.numerics import dtw
        dtw.distances(np.eye(3)[:2])
        used = [loop for loop in LOOPS if loop.signatures]
        print(len(used) >= 20, [loop.__name__ for loop in used if loop.signatures != [signature(loop)]])"""
    assert python(script).stdout == "True []\n"


def test_a_loop_from_the_cache_does_not_load_the_compiler(tmp_path):
    script = "import sys; from parts import raised; raised(1); print('numba.np.arraymath' in sys.modules)"
    for name, text in FILES.items():
        (tmp_path / name).write_text(text)
    assert [run(script, tmp_path).stdout for _ in range(2)] == ["True\n", "False\n"]
