"""An earlier release's code, to be measured beside today's."""

import io
import os
import shlex
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

FIRST_COMMIT, COMMIT = "f1940c4", "5cfb8c6"  # versions 0.1 and 0.2
ROOT = Path(__file__).parents[1]
TODAY = str(Path(sys.executable).with_name("lagcast"))  # the installed command


@contextmanager
def released(commit: str = COMMIT) -> Iterator[Path]:
    """A temporary folder with that commit's files. Without git or the commit, the benchmark ends and says so."""
    try:
        archive = subprocess.run(["git", "-C", ROOT, "archive", commit], capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        print(f"Skipped: this needs git, and a clone that has the commit {commit}. Try `git fetch --unshallow`.")
        raise SystemExit(0) from None
    with tempfile.TemporaryDirectory(prefix="lagcast-release-") as folder:
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extraction_filter = getattr(tarfile, "data_filter", None)  # Python has it from 3.11.4.
            files.extractall(folder)
        # f1940c4's API imports a package that is no longer installed, and that only its diagnostics call.
        (Path(folder) / "dtaidistance.py").write_text("dtw = None\n")
        yield Path(folder)


def program(code: Path) -> str:
    """A script that stands in for `lagcast`: the command of the code in that folder, with this Python's packages.

    It runs in that folder, so give it absolute paths.
    """
    folder, python = shlex.quote(str(code)), shlex.quote(sys.executable)
    script = code / "lagcast.sh"
    module = "lagcast_command" if (code / "lagcast_command.py").exists() else "app.cli.main"
    script.write_text(f'#!/bin/sh\ncd {folder} && PYTHONPATH={folder} exec {python} -m {module} "$@"\n')
    script.chmod(0o755)
    return str(script)


class Times(NamedTuple):
    cpu: float
    wall: float


def timed(words: Sequence[object], environment: Mapping[str, str]) -> Times:
    """The seconds of that one command, even while others run."""
    quiet, began = subprocess.DEVNULL, time.perf_counter()
    process = subprocess.Popen(list(map(str, words)), env={**os.environ, **environment}, stdout=quiet, stderr=quiet)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, process.args)
    return Times(usage.ru_utime + usage.ru_stime, time.perf_counter() - began)
