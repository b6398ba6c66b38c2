"""The CPU time of whole commands on real data, beside the last release's: `python -m benchmarks.commands FOLDER`.

The two take turns, so that both meet the same noise. Each has the machine's cores, and the time of any process that it
starts counts as its own.
"""

import tempfile
from pathlib import Path
from statistics import median
from typing import NamedTuple

from benchmarks import real_data, release

RUNS = 5


class Case(NamedTuple):
    name: str
    words: tuple[object, ...]
    has_cache: bool = True


def times(program: str, case: Case, home: Path) -> release.Times:
    """Python's byte code is kept either way, as an installation has it."""
    with tempfile.TemporaryDirectory() as empty:
        caches = {"NUMBA_CACHE_DIR": str(home / "loops" if case.has_cache else empty)}
        caches |= {"PYTHONPYCACHEPREFIX": str(home / "byte-code"), "PYTHONDONTWRITEBYTECODE": ""}
        return release.timed((program, *case.words, "--out", home / "out.csv"), caches)


def main() -> None:
    weekly, daily = (path.resolve() for path in real_data.find("us-flu-admissions.csv.gz", "germany-hosp.csv.gz"))
    nowcast = "nowcast", weekly, "--cadence", "week"
    cases = [
        Case("The first nowcast", nowcast, has_cache=False),
        Case("A later one", nowcast),
        Case("A backtest of 28 days", ("backtest", daily, "--start", "2022-02-01", "--end", "2022-02-28")),
    ]
    print(f"Seconds of {release.COMMIT}, of today's code, and their ratio. Medians of {RUNS} runs in turn.")
    with release.released() as code, tempfile.TemporaryDirectory() as home:
        programs = release.program(code), release.TODAY
        for case in cases:
            _, *runs = ([times(program, case, Path(home)) for program in programs] for _ in range(1 + RUNS))
            line = f"{case.name:24}"
            for measure in release.Times._fields:
                then, now = (median(getattr(run, measure) for run in own) for own in zip(*runs, strict=True))
                line += f"{measure:>7} {then:5.1f} {now:5.1f} {now / then:5.2f} x"
            print(line, flush=True)


if __name__ == "__main__":
    main()
