"""What refining a season costs, beside an earlier commit: `python -m benchmarks.refining_cost FOLDER [COMMIT]`."""

import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pandas as pd

from benchmarks import real_data, release

SEASONS = {"2023-24": ("--end", "2024-08-01"), "2024-25": ("--start", "2024-08-01")}
ONE_THREAD = dict.fromkeys(("LAGCAST_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")


def side_by_side(programs: tuple[str, ...], *words: object) -> list[float]:
    """Their CPU times. They run at once, because a shared machine's speed drifts by more than the difference."""
    with ThreadPoolExecutor(len(programs)) as pool:
        return list(pool.map(lambda program: release.timed((program, *words), ONE_THREAD).cpu, programs))


def main() -> None:
    history, hub = (path.resolve() for path in real_data.find("us-flu-admissions.csv.gz", "us-flu-forecasts.csv.gz"))
    commit = sys.argv[2] if len(sys.argv) > 2 else "5cfb8c6"
    with release.released(commit) as earlier, tempfile.TemporaryDirectory() as folder:
        alone, programs = Path(folder) / "alone.csv", (release.program(earlier), release.TODAY)
        pd.read_csv(hub, dtype=str).query("model_id == 'FluSight-ensemble'").to_csv(alone, index=False)
        side_by_side(programs, "refine", history, alone, "--cadence", "week", "--end", "2023-12-31")  # to compile
        for name, forecasts in (("five forecasters", hub), ("one", alone)):
            for season, rounds in SEASONS.items():
                then, now = side_by_side(programs, "refine", history, forecasts, "--cadence", "week", *rounds)
                print(f"{season}, {name}: {now:.0f} s, which is {now / then:.2f} of {commit}'s", flush=True)


if __name__ == "__main__":
    main()
