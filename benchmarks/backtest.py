"""The CPU time of a 28-day backtest of real data, beside the last release's: `python -m benchmarks.backtest FOLDER`."""

import tempfile
from pathlib import Path
from statistics import median

from benchmarks import real_data, release

DATA, START, END = "germany-hosp.csv.gz", "2022-02-01", "2022-02-28"
RUNS = 3


def cpu_seconds(program: str, path: Path, end: str) -> float:
    """Of the whole command, from its start to its file of nowcasts, on one thread."""
    with tempfile.TemporaryDirectory() as folder:
        words = program, "backtest", str(path.resolve()), "--start", START, "--end", end, "--out", f"{folder}/out.csv"
        return release.cpu_seconds(words, {"LAGCAST_THREADS": "1"})


def main() -> None:
    [path] = real_data.find(DATA)
    with release.released() as code:
        programs = release.program(code), release.TODAY
        for program in programs:
            cpu_seconds(program, path, START)  # This compiles.
        then, now = map(
            median, zip(*([cpu_seconds(one, path, END) for one in programs] for _ in range(RUNS)), strict=True)
        )
    print(f"{release.COMMIT} {then:.1f} s, today {now:.1f} s: {now / then:.2f} x (medians of {RUNS} runs in turn)")


if __name__ == "__main__":
    main()
