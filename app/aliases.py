"""Released module paths that have moved. Each still imports, to the very same module."""

import sys
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from types import ModuleType

MOVED = {  # with all that is inside them
    "app.core": "lagcast.core",
    "app.methods": "lagcast.methods",
    "app.evaluation": "lagcast.evaluation",
    "app.formats": "lagcast.formats",
    "app.cli.plots": "lagcast.plots",
}


class _Aliases(MetaPathFinder, Loader):
    def find_spec(self, name: str, *_: object, **__: object) -> ModuleSpec | None:
        for old, new in MOVED.items():
            if f"{name}.".startswith(f"{old}.") and find_spec(target := new + name.removeprefix(old)):
                return ModuleSpec(name, self, loader_state=target)
        return None

    def exec_module(self, module: ModuleType) -> None:
        """An import returns whatever its loader leaves in `sys.modules`."""
        assert module.__spec__
        sys.modules[module.__name__] = import_module(module.__spec__.loader_state)


def install() -> None:
    sys.meta_path.insert(0, _Aliases())
