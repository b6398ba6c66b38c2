"""The folder in which downloads, clones and read versions are kept between runs."""

import atexit
import hashlib
import os
import shutil
import tempfile
from contextlib import AbstractContextManager, suppress
from functools import cache
from pathlib import Path

from filelock import FileLock


def root() -> Path:
    """If it cannot be written, a temporary folder serves for this run."""
    with suppress(OSError, RuntimeError):  # A service account may have no home.
        usual = os.environ.get("XDG_CACHE_HOME") or "~/.cache"
        path = private(Path(os.environ.get("LAGCAST_CACHE_DIR") or f"{usual}/lagcast").expanduser())
        if os.access(path, os.W_OK):
            return path
    return _temporary()


@cache
def _temporary() -> Path:
    path = tempfile.mkdtemp(prefix="lagcast-")
    atexit.register(shutil.rmtree, path, ignore_errors=True)
    return Path(path)


def private(path: Path) -> Path:
    """Created so that only this user can look inside, since a source may be a list of cases."""
    path.mkdir(mode=0o700, parents=True, exist_ok=True)
    return path


def folder(parent: Path, sort: str, *key: object) -> Path:
    """Named by a digest, since an address may hold a secret."""
    return private(parent / f"{sort}-{hashlib.sha256(repr(key).encode()).hexdigest()[:16]}")


def locked(path: Path, waits: bool = True) -> AbstractContextManager[object]:
    """One process or thread at a time has the folder. The lock ends with its process, however that ends."""
    return FileLock(path / "in-use", blocking=waits)
