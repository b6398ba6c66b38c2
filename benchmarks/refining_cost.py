"""What refining a season costs, beside an earlier commit: `python -m benchmarks.refining_cost FOLDER [COMMIT]`."""

import os
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pandas as pd

from benchmarks import real_data, release

SEASONS = {"2023-24": ("--end", "2024-08-01"), "2024-25": ("--start", "2024-08-01")}


def cpu_seconds(code: Path, *words: object) -> float:
    """Of the command in that folder, on one thread."""
    command = [sys.executable, "-m", "app.cli.main", *map(str, words)]
    threads = dict.fromkeys(("LAGCAST_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
    quiet = subprocess.DEVNULL
    process = subprocess.Popen(command, cwd=code, env=os.environ | threads, stdout=quiet, stderr=quiet)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, command)
    return usage.ru_utime + usage.ru_stime


def side_by_side(codes: tuple[Path, ...], *words: object) -> list[float]:
    """At the same time, because a shared machine's speed drifts by more than the difference."""
    with ThreadPoolExecutor(len(codes)) as pool:
        return list(pool.map(lambda code: cpu_seconds(code, *words), codes))


def main() -> None:
    history, hub = (path.resolve() for path in real_data.find("us-flu-admissions.csv.gz", "us-flu-forecasts.csv.gz"))
    commit = sys.argv[2] if len(sys.argv) > 2 else "5cfb8c6"
    with release.released(commit) as earlier, tempfile.TemporaryDirectory() as folder:
        alone, codes = Path(folder) / "alone.csv", (earlier, release.ROOT)
        pd.read_csv(hub, dtype=str).query("model_id == 'FluSight-ensemble'").to_csv(alone, index=False)
        side_by_side(codes, "refine", history, alone, "--cadence", "week", "--end", "2023-12-31")  # to compile
        for name, forecasts in (("five forecasters", hub), ("one", alone)):
            for season, rounds in SEASONS.items():
                then, now = side_by_side(codes, "refine", history, forecasts, "--cadence", "week", *rounds)
                print(f"{season}, {name}: {now:.0f} s, which is {now / then:.2f} of {commit}'s", flush=True)


if __name__ == "__main__":
    main()
