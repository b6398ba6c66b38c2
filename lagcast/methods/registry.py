"""The methods by name. Nothing here imports one, so the API can check a request without numba or torch."""

from dataclasses import dataclass
from importlib import import_module
from importlib.util import find_spec
from typing import Literal, cast, get_args

from lagcast.core.errors import InvalidInput, Unavailable
from lagcast.core.signal import Kind, Settings
from lagcast.methods.base import Method

Queue = Literal["cpu", "gpu"]


@dataclass(frozen=True)
class Entry:
    module: str  # has the functions of `Method`
    kinds: tuple[Kind, ...] = get_args(Kind)
    queue: Queue = "cpu"
    block_size: int = 64  # the most series that are fitted together
    version: int = 1  # of the stored arrays; raising it makes every such model due for a refit
    reads_companions: bool = False
    packages: tuple[str, ...] = ()  # that only the extra of the same name installs
    copies: int = 28  # of its triangle, that a job holds at its peak, with the history
    room: int = 2**30  # bytes for those. It is no setting, since a series' numbers depend on its block.

    @property
    def is_installed(self) -> bool:
        return all(find_spec(package) for package in self.packages)

    def require(self) -> None:
        if not self.is_installed:
            cause = f"The method {self.module} needs {' and '.join(self.packages)}, which this installation lacks."
            raise Unavailable(cause, f"Install the extra: pip install '.[{self.module}]' in Lagcast's folder.")

    def load(self) -> Method:
        self.require()
        return cast(Method, import_module(f"lagcast.methods.{self.module}"))


METHODS = {
    "auto": Entry("auto", version=3),
    "quantile": Entry("quantile", version=3),
    "ladder": Entry("ladder", version=3),
    "forest": Entry("forest", kinds=("count", "value"), version=2),
    "b2f": Entry(
        "b2f",
        queue="gpu",
        block_size=1500,
        version=2,
        reads_companions=True,
        packages=("torch", "torch_geometric"),
        copies=12,
        room=2**32,
    ),
    "uncorrected": Entry("uncorrected"),
}


def supporting(settings: Settings) -> list[str]:
    return [name for name, entry in METHODS.items() if settings.kind in entry.kinds]


def lookup(name: str, settings: Settings) -> Entry:
    usable = supporting(settings)
    if name in usable:
        return METHODS[name]
    cause = f"The method {name} does not handle a {settings.kind}." if name in METHODS else f"No method is {name!r}."
    raise InvalidInput(cause, f"Use one of: {', '.join(usable)}.")
