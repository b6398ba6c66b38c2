"""The methods by name. Nothing here imports one, so the API can check a request without numba or torch."""

from dataclasses import dataclass
from importlib import import_module
from importlib.util import find_spec
from typing import Literal, cast, get_args

from lagcast.core.errors import InvalidInput, Unavailable
from lagcast.core.signal import Kind, Settings
from lagcast.methods.base import Method

Queue = Literal["cpu", "gpu"]
StageGroup = Literal["adjustments", "guards"]
"""`stages.STAGES` says which stages each has."""
EVERY_STAGE: tuple[StageGroup, ...] = ("adjustments", "guards")
GUARDS_ONLY: tuple[StageGroup, ...] = ("guards",)


@dataclass(frozen=True)
class MethodSpec:
    module: str  # in `lagcast.methods`, with the functions of `Method`
    kinds: tuple[Kind, ...] = get_args(Kind)
    queue: Queue = "cpu"
    block_size: int = 64  # the most series that are fitted together
    version: int = 1  # Raise it when its arrays or its served numbers change, so that both are made again.
    reads_companions: bool = False
    packages: tuple[str, ...] = ()  # that only the extra of the same name installs
    copies: int = 28  # of its triangle, that a job holds at its peak, with the history
    room: int = 2**30  # bytes for those. It is no setting, since a series' numbers depend on its block.
    stages: tuple[StageGroup, ...] = EVERY_STAGE  # that its quantiles pass through
    plain_stages: tuple[StageGroup, ...] = GUARDS_ONLY  # and those with the setting `plain`
    dependence_from: str | None = "ladder"  # the method whose errors correlate its paths; None if it needs no other's
    pairs_companions: bool = False  # It reads only its own series' counterparts in them, and so has room for any.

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
    "auto": MethodSpec(
        "auto", version=8, reads_companions=True, pairs_companions=True, plain_stages=EVERY_STAGE, dependence_from=None
    ),
    "quantile": MethodSpec("quantile", version=7),
    "ladder": MethodSpec("ladder", version=7, plain_stages=EVERY_STAGE, dependence_from=None),
    "forest": MethodSpec("forest", kinds=("count", "value"), version=6),
    "b2f": MethodSpec(
        "b2f",
        queue="gpu",
        block_size=1500,
        version=6,
        reads_companions=True,
        packages=("torch", "torch_geometric"),
        copies=12,
        room=2**32,
    ),
    "uncorrected": MethodSpec("uncorrected", version=4, stages=GUARDS_ONLY, dependence_from=None),
}


WITH_A_LADDER = ("auto", "ladder")
"""Their models hold the dependence that `ladder` would lend."""


def supporting(settings: Settings) -> list[str]:
    return [name for name, spec in METHODS.items() if settings.kind in spec.kinds]


def lookup(name: str, settings: Settings) -> MethodSpec:
    usable = supporting(settings)
    if name in usable:
        return METHODS[name]
    cause = f"The method {name} does not handle a {settings.kind}." if name in METHODS else f"No method is {name!r}."
    raise InvalidInput(cause, f"Use one of: {', '.join(usable)}.")
