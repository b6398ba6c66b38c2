"""Reading a file's git history, by the number of commits: `python -m benchmarks.commits [FOLDER]`.

The simulated table has 50 series of 200 days, and each commit adds a day and drops one. `FOLDER` may hold
`erviss.bundle`, a git bundle of the ECDC's `data/SARIRates.csv`, which is then nowcast at several of its commits.
"""

import os
import resource
import subprocess
import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np

import lagcast
from benchmarks import measure, real_data
from lagcast.core.calendar import iso

COMMITS, SERIES, DATES, START = (200, 400, 800, 1600), 50, 200, 17_000
ERVISS = {"cadence": "week", "kind": "value", "columns": "reference_date:yearweek,location:countryname,stratum:age"}


def git(folder: Path, *words: str, stream: bytes = b"") -> str:
    return subprocess.run(["git", *words], cwd=folder, input=stream, capture_output=True, check=True).stdout.decode()


def simulated(folder: Path) -> None:
    final = np.random.default_rng(0).poisson(200, (SERIES, max(COMMITS) + DATES))
    share, stream = 1 - np.exp(-np.arange(DATES, 0, -1) / 6), bytearray()
    for number in range(max(COMMITS)):
        dates, values = (
            map(iso, range(START + number, START + number + DATES)),
            final[:, number : number + DATES] * share,
        )
        rows = (
            f"{s},{date},{value:.0f}\n"
            for date, day in zip(dates, values.T, strict=True)
            for s, value in enumerate(day)
        )
        table = "location,date,value\n" + "".join(rows)
        head = f"commit refs/heads/main\ncommitter simulated <> {86_400 * (START + number + DATES)} +0000\ndata 0\n"
        stream += f"{head}M 644 inline cases.csv\ndata {len(table)}\n{table}\n".encode()
    git(folder, "init", "--bare", "--initial-branch=main")
    git(folder, "fast-import", stream=bytes(stream))


def cpu_seconds(cache: str, function: str, path: str, repository: str, options: dict[str, Any]) -> float:
    """With those of git."""

    def spent() -> float:
        return sum(sum(resource.getrusage(who)[:2]) for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))

    os.environ["LAGCAST_CACHE_DIR"] = cache
    warnings.simplefilter("ignore", lagcast.LagcastWarning)
    work, before = getattr(lagcast, function), spent()
    work(path, git=repository, **options)
    return spent() - before


def report(repository: Path, path: str, counts: tuple[int, ...], function: str, options: dict[str, Any]) -> None:
    commits, rows = git(repository, "rev-list", "--reverse", "HEAD").split(), []
    for count in counts:
        with tempfile.TemporaryDirectory() as cache:
            asked = cache, function, path, f"{repository}#{commits[count - 1]}", options
            (first, peak), (second, _) = measure.isolated(cpu_seconds, *asked), measure.isolated(cpu_seconds, *asked)
        rows.append(np.array([count, first, second, peak]))
        ratios = ", ".join(f"{ratio:.1f}" for ratio in rows[-1] / rows[0])
        print(f"{count:5} commits: {first:5.1f} s, again {second:4.1f} s, {peak:4.0f} MB. Ratios: {ratios}")


def main() -> None:
    warnings.simplefilter("ignore", lagcast.LagcastWarning)
    with tempfile.TemporaryDirectory() as name:
        measure.isolated(simulated, Path(name))  # A child's peak memory starts from its parent's.
        print("lagcast.read of the simulated table, in CPU time and peak memory")
        report(Path(name), "cases.csv", COMMITS, "read", {})
    [bundle] = real_data.find("erviss.bundle")
    with tempfile.TemporaryDirectory() as name:
        git(Path(name), "clone", str(bundle.absolute()), ".")
        print("lagcast.nowcast of ERVISS")
        report(Path(name), "data/SARIRates.csv", (18, 36, 73), "nowcast", ERVISS)
        rows = lagcast.read("data/SARIRates.csv", git=name, **ERVISS).to_frame(as_of="2024-11-09")  # type: ignore[arg-type]
        print(rows[(rows.location == "Austria") & (rows.stratum == "0-4") & (rows.reference_date == "2024-10-27")])


if __name__ == "__main__":
    main()
