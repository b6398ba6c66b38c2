"""Finds the installed programs that tests drive. A test that lacks one is skipped, and says what to install."""

import os
import shutil
import subprocess
from pathlib import Path

import pytest


def installed(name, package):
    # Debian leaves servers off a user's PATH, and keeps each version of PostgreSQL in a folder of its own.
    postgresql = sorted(map(str, Path("/usr/lib/postgresql").glob("*/bin")), reverse=True)
    found = shutil.which(name, path=os.pathsep.join([*os.get_exec_path(), "/usr/sbin", *postgresql]))
    if not found:
        pytest.skip(f"{name} is not on the PATH: install {package}")
    return Path(found)


def postgres(name):
    """From the server's own folder, since a client of an older version would refuse it."""
    return installed("initdb", "postgresql").resolve().with_name(name)


def from_conda_forge(package, folder):
    """The folder into which that package was installed, now or by an earlier run."""
    if not (folder / "done").exists():
        micromamba = installed("micromamba", f"it, to fetch {package}")
        command = [micromamba, "create", "-qy", "-p", folder / "env", "--override-channels", "-c", "conda-forge"]
        if subprocess.run([*command, package]).returncode:
            pytest.skip(f"{package} cannot be fetched from conda-forge")
        (folder / "done").touch()
    return folder / "env"
