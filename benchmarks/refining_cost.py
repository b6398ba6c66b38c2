"""What refining a season costs, beside an earlier commit: `python -m benchmarks.refining_cost FOLDER [COMMIT]`."""

import os
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd

from benchmarks import real_data, release

SEASONS = {"2023-24": ("--end", "2024-08-01"), "2024-25": ("--start", "2024-08-01")}


def cpu_seconds(code: Path, *words: object) -> float:
    """Of the command in that folder, on one thread."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    command = [sys.executable, "-m", "app.cli.main", *map(str, words)]
    threads = dict.fromkeys(("LAGCAST_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
    subprocess.run(command, cwd=code, env=os.environ | threads, check=True, capture_output=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def main() -> None:
    history, hub = (path.resolve() for path in real_data.find("us-flu-admissions.csv.gz", "us-flu-forecasts.csv.gz"))
    commit = sys.argv[2] if len(sys.argv) > 2 else "5cfb8c6"
    with release.released(commit) as earlier, tempfile.TemporaryDirectory() as folder:
        alone, codes = Path(folder) / "alone.csv", (earlier, release.ROOT)
        pd.read_csv(hub, dtype=str).query("model_id == 'FluSight-ensemble'").to_csv(alone, index=False)
        for code in codes:  # So that neither pays for compiling.
            cpu_seconds(code, "refine", history, alone, "--cadence", "week", "--end", "2023-12-31")
        for name, forecasts in (("five forecasters", hub), ("one", alone)):
            for season, rounds in SEASONS.items():
                then, now = (cpu_seconds(x, "refine", history, forecasts, "--cadence", "week", *rounds) for x in codes)
                print(f"{season}, {name}: {now:.0f} s, which is {now / then:.2f} of {commit}'s", flush=True)


if __name__ == "__main__":
    main()
