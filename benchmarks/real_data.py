"""Finding real histories, which are not part of this project."""

import sys
from pathlib import Path


def find(*names: str) -> list[Path]:
    """The named files in the folder given on the command line. Without them, the benchmark says so and ends."""
    folder = Path(sys.argv[1]) if len(sys.argv) > 1 else None
    if folder is None or not all((folder / name).exists() for name in names):
        print(f"Skipped: this needs real data. Name a folder that holds {', '.join(names)}.")
        raise SystemExit
    return [folder / name for name in names]


def every(pattern: str) -> list[Path]:
    """As `find`, for all the files that match."""
    found = sorted(Path(sys.argv[1]).glob(pattern)) if len(sys.argv) > 1 else []
    return found or find(pattern)
