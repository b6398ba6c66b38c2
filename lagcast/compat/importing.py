"""Released module paths, and released names in modules that still exist."""

import os
import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import find_spec
from types import ModuleType
from typing import Any

from lagcast.compat import adapters
from lagcast.compat.tables import FIRST_PATHS, MOVED_MODULES, MOVED_NAMES, RENAMED_ATTRIBUTES, RETIRED

_ROOT = os.path.dirname(os.path.dirname(os.path.dirname(__file__)))  # noqa: PTH120  pathlib is slow to import.
_PARENTS = {path.rpartition(".")[0] for path in (*MOVED_MODULES, *FIRST_PATHS)}
_EXTENDED = {*MOVED_NAMES, *RETIRED, *RENAMED_ATTRIBUTES, *_PARENTS}
_RETIRED_APART = {
    "lagcast.formats.advice": "advice",
    "lagcast.methods.quantile": "regression",
    **dict.fromkeys(("lagcast.methods.ahead", "lagcast.methods.doubts"), "extrapolation"),
    **dict.fromkeys(
        ("lagcast.evaluation.refinement", "lagcast.evaluation.trust", "lagcast.methods.b2f.forecasters"), "refining"
    ),
}
_OVERWRITTEN: dict[tuple[str, str], list[Any]] = {}


def _second_path(path: str) -> str:
    """Where version 0.2 had a module. The tables go on from there."""
    for first, second in FIRST_PATHS.items():
        if f"{path}.".startswith(f"{first}."):
            return second + path.removeprefix(first)
    return path


def successor_of(path: str) -> str | None:
    """The module that took the place of a released one, or None if that path is not one that moved."""
    second = _second_path(path)
    if second in MOVED_MODULES:
        return MOVED_MODULES[second]
    return second if second != path and find_spec(second) else None


def _home(path: str, name: str) -> tuple[str, str] | None:
    """The module and the name under which a released name is found today, if either has changed."""
    second, successor = _second_path(path), successor_of(path)
    if name in RETIRED.get(second, ()):
        part = "service" if second.startswith("app.") else "methods" if ".methods" in second else "library"
        return f"lagcast.compat.retired.{_RETIRED_APART.get(second, part)}", name
    if name in MOVED_NAMES.get(second, ()):
        module, _, new_name = MOVED_NAMES[second][name].rpartition(":")
        return module or successor or path, new_name
    return (successor, name) if successor and not name.startswith("__") else None


class _ReleasedModule(ModuleType):
    """Looks up in the tables whatever it does not have itself."""

    def __getattr__(self, name: str) -> Any:
        path, second = self.__name__, _second_path(self.__name__)
        if name == "__path__" and path in _PARENTS:  # It was a package.
            return []
        if name == "__all__":
            present = vars(import_module(successor_of(path) or path))
            public = [name for name in present if not name.startswith("_")]
            return [*public, *MOVED_NAMES.get(second, ()), *RETIRED.get(second, ())]
        if f"{second}.{name}" in MOVED_MODULES or f"{path}.{name}" in FIRST_PATHS:
            return import_module(f"{path}.{name}")
        home = _home(path, name)
        if home is None or not hasattr(module := import_module(home[0]), home[1]):
            raise AttributeError(f"module {path!r} has no attribute {name!r}")
        value = getattr(module, home[1])
        adapters.warn(f"{path}.{name}", RETIRED.get(second, {}).get(name) or ".".join(home))
        return adapters.with_released_arguments(value, f"{second}.{name}")

    def __setattr__(self, name: str, value: Any) -> None:
        """A constant that is set by its released name is set where it is read."""
        if isinstance(value, ModuleType) or (home := _home(self.__name__, name)) is None:
            super().__setattr__(name, value)
        else:
            module = import_module(home[0])
            _OVERWRITTEN.setdefault(home, []).append(getattr(module, home[1], None))
            setattr(module, home[1], value)

    def __delattr__(self, name: str) -> None:
        """This is how the patching tools of tests take such a setting back."""
        if (home := _home(self.__name__, name)) and _OVERWRITTEN.get(home):
            setattr(import_module(home[0]), home[1], _OVERWRITTEN[home].pop())
        else:
            super().__delattr__(name)


class ReleasedFinder:
    def find_spec(self, name: str, path: Sequence[str] | None, target: object = None) -> ModuleSpec | None:
        if not _is_ours(name):
            return None
        if successor_of(name):
            return ModuleSpec(name, _StandIn(), is_package=True)  # type: ignore[arg-type]
        if name in _EXTENDED and (spec := PathFinder.find_spec(name, path)):
            spec.loader = _Extending(spec.loader)  # type: ignore[assignment]
            return spec
        return None


def _is_ours(name: str) -> bool:
    """A user's own package may be called `app` too."""
    top, _, rest = name.partition(".")
    if top not in ("lagcast", "app") or not rest:
        return False
    return getattr(sys.modules.get(top), "__file__", None) == os.path.join(_ROOT, top, "__init__.py")  # noqa: PTH118


class _StandIn:
    """Loads a module that has moved. It is empty, and asks its successor."""

    def create_module(self, spec: ModuleSpec) -> ModuleType:
        return _ReleasedModule(spec.name)

    def exec_module(self, module: ModuleType) -> None:
        adapters.warn(module.__name__, str(successor_of(module.__name__)))


class _Extending:
    """Loads a module as usual, and then gives it and its classes the names that they have lost."""

    def __init__(self, loader: Any) -> None:
        self.loader = loader

    def __getattr__(self, name: str) -> Any:
        return getattr(self.loader, name)

    def exec_module(self, module: ModuleType) -> None:
        self.loader.exec_module(module)
        module.__class__ = _ReleasedModule
        for name, attributes in RENAMED_ATTRIBUTES.get(module.__name__, {}).items():
            adapters.add_released_attributes(getattr(module, name), attributes)
