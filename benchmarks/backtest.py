"""The CPU time of a 28-day backtest of real data, beside the last release's: `python -m benchmarks.backtest FOLDER`."""

import os
import resource
import subprocess
import sys
import tempfile
from pathlib import Path
from statistics import median

from benchmarks import real_data, release

DATA, START, END = "germany-hosp.csv.gz", "2022-02-01", "2022-02-28"
RUNS = 3


def cpu_seconds(program: str, path: Path, end: str) -> float:
    """Of the whole command, from its start to its file of nowcasts, on one thread."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    with tempfile.TemporaryDirectory() as folder:
        words = program, "backtest", str(path.resolve()), "--start", START, "--end", end, "--out", f"{folder}/out.csv"
        subprocess.run(words, env=os.environ | {"LAGCAST_THREADS": "1"}, capture_output=True, check=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def main() -> None:
    [path] = real_data.find(DATA)
    with release.released() as code:
        programs = release.program(code), str(Path(sys.executable).with_name("lagcast"))
        for program in programs:
            cpu_seconds(program, path, START)  # This compiles.
        then, now = map(
            median, zip(*([cpu_seconds(one, path, END) for one in programs] for _ in range(RUNS)), strict=True)
        )
    print(f"{release.COMMIT} {then:.1f} s, today {now:.1f} s: {now / then:.2f} x (medians of {RUNS} runs in turn)")


if __name__ == "__main__":
    main()
