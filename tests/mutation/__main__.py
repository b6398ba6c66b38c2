"""Mutation testing: plant a seeded sample of faults, one at a time in a copy, and see whether the tests notice.

A mutant is *killed* if a test of its own part fails. The pinned numbers are no such test, since they notice any change
and say nothing of what is right. They only sort the rest: a mutant that moves them has *survived*, and one that does
not is *unseen*, and needs reading, since it may change nothing at all.
"""

import argparse
import os
import random
import shutil
import subprocess
import sys
import tempfile
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from tests.harness.processes import ROOT
from tests.mutation import mutants

TESTS = {  # of each part
    "lagcast/pipeline": "tests/lagcast/pipeline",
    "lagcast/calibration": "tests/lagcast/calibration",
    "lagcast/methods/auto": "tests/lagcast/methods/auto",
    "lagcast/methods/ladder": "tests/lagcast/methods/ladder",
    "lagcast/curve": "tests/lagcast/curve",
    "lagcast/sampling": "tests/lagcast/sampling",
    "lagcast/evaluation/scores.py": "tests/lagcast/evaluation/test_scores.py",
    "lagcast/evaluation/metrics.py": "tests/lagcast/evaluation/test_scores.py",
    "lagcast/evaluation/forecast_scores.py": "tests/lagcast/evaluation/test_forecast_scores.py",
    "lagcast/evaluation/baseline.py": "tests/lagcast/evaluation/test_forecast_scores.py",
}
PINNED = "tests/pinned"
ENDLESS_SECONDS = 400


def copy_project(folder):
    """With numba's cache, and the times that it goes by, so that only the mutated module is compiled again."""
    for package in ("lagcast", "app", "workers", "migrations", "tests"):
        shutil.copytree(ROOT / package, Path(folder, package))
    shutil.copy2(ROOT / "pyproject.toml", folder)


def passes(tests, folder):
    command = [sys.executable, "-m", "pytest", "-qx", "-p", "no:cacheprovider", "-m", "not server", tests]
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1", "LAGCAST_THREADS": "1"}
    try:
        run = subprocess.run(command, cwd=folder, env=environment, capture_output=True, timeout=ENDLESS_SECONDS)
    except subprocess.TimeoutExpired:
        return False
    return run.returncode == 0


def tests_of(path):
    return next(tests for part, tests in TESTS.items() if path.is_relative_to(part))


def fate(mutant, original):
    with tempfile.TemporaryDirectory() as folder:
        shutil.copytree(original, folder, dirs_exist_ok=True)
        module = folder / mutant.path
        module.write_bytes(mutant.planted_in(module.read_bytes()))
        if not passes(tests_of(mutant.path), folder):
            return "killed"
        return "unseen" if passes(PINNED, folder) else "survived"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(TESTS), help="folders or files to mutate")
    parser.add_argument("--count", type=int, default=120)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    options = parser.parse_args()
    paths = sorted(
        path for part in map(Path, options.parts) for path in (part.rglob("*.py") if part.is_dir() else [part])
    )
    every = [mutant for path in paths for mutant in mutants.of(path, path.read_bytes())]
    sample = random.Random(options.seed).sample(every, min(options.count, len(every)))

    fates = Counter()
    with tempfile.TemporaryDirectory() as original, ThreadPoolExecutor(options.jobs) as pool:
        copy_project(original)
        for tests in sorted({PINNED, *map(tests_of, paths)}):
            if not passes(tests, original):
                sys.exit(f"{tests} fails with no mutant, so nothing can be measured.")
        for mutant, outcome in zip(sample, pool.map(lambda mutant: fate(mutant, original), sample), strict=True):
            fates[outcome] += 1
            print(f"{outcome:9}{mutant}", flush=True)
    counts = ", ".join(f"{fates[outcome]} {outcome}" for outcome in ("killed", "survived", "unseen"))
    print(f"Of {len(sample)} mutants, drawn from {len(every):,} with the seed {options.seed}: {counts}.")


if __name__ == "__main__":
    main()
