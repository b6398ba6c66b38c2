"""Importing scikit-learn's trees without `scipy.stats`, which they never call, and which is a quarter of a short run.

scikit-learn is given a stand-in, which imports the real module when anything in it is first used. That is done only in
the command's own processes. A program that uses the library gets its packages as they are.
"""

import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from importlib import import_module
from threading import Lock
from types import ModuleType
from typing import Any

is_allowed = False
_ONE_AT_A_TIME = Lock()


@cache
def scikit_learn(part: str) -> Any:
    """The module `sklearn.<part>`. A release of it that cannot be imported with the stand-in is imported without."""
    with _ONE_AT_A_TIME:
        if is_allowed and "scipy.stats" not in sys.modules:
            with suppress(Exception), deferring("scipy.stats"):
                return import_module(f"sklearn.{part}")
        return import_module(f"sklearn.{part}")


@contextmanager
def deferring(name: str) -> Iterator[None]:
    """Inside the block, a submodule of that name can be imported, and names from it, without running it."""
    package, _, attribute = name.rpartition(".")
    parent, stand_in = import_module(package), _Module(name)
    sys.modules[name] = vars(parent)[attribute] = stand_in
    try:
        yield
    finally:
        del sys.modules[name], vars(parent)[attribute]


class _Module(ModuleType):
    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        is_deferring = sys.modules.get(self.__name__) is self
        return _Name(self, name) if is_deferring else getattr(import_module(self.__name__), name)


class _Name:
    """A function or an object of such a module."""

    def __init__(self, module: _Module, name: str) -> None:
        self._module, self._name = module, name

    def _real(self) -> Any:
        if isinstance(real := getattr(self._module, self._name), _Name):
            raise ImportError(f"{self._module.__name__}.{self._name} is needed at once.")
        return real

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self._real()(*arguments, **keywords)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._real(), name)
