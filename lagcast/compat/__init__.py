"""Keeps every name of an earlier release working, with a `DeprecationWarning` that names its successor.

`lagcast/__init__.py` installs it, and nothing else imports it. `tables` says what became of each name, `importing` and
`adapters` apply that, and `retired` has the code of those that have no successor with the same behaviour.
"""

import sys

from lagcast.compat.importing import ReleasedFinder


def install() -> None:
    if not any(isinstance(finder, ReleasedFinder) for finder in sys.meta_path):
        sys.meta_path.insert(0, ReleasedFinder())
