"""Lagcast: nowcasts for counts that are still being revised.

The names in `__all__` are public, and no other is. Each is imported when it is first used, so that importing the
package costs next to nothing.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from lagcast import compat

__version__ = "0.3.0"

compat.install()

if TYPE_CHECKING:
    from lagcast.client import Client
    from lagcast.core.errors import LagcastError, LagcastWarning
    from lagcast.delay_tables import Delays, delays
    from lagcast.functions import backtest, diagnostics, nowcast, read, refine, simulate
    from lagcast.results import Backtest, Diagnostics, Nowcast, Refined, Revisions, Trends
    from lagcast.submissions import Submission, submission

__all__ = [
    "Backtest",
    "Client",
    "Delays",
    "Diagnostics",
    "LagcastError",
    "LagcastWarning",
    "Nowcast",
    "Refined",
    "Revisions",
    "Submission",
    "Trends",
    "backtest",
    "delays",
    "diagnostics",
    "nowcast",
    "read",
    "refine",
    "simulate",
    "submission",
]
_HOMES = {"Client": "client", "LagcastError": "core.errors", "LagcastWarning": "core.errors"}
_HOMES |= {"Submission": "submissions", "submission": "submissions", "Delays": "delay_tables", "delays": "delay_tables"}


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


if not TYPE_CHECKING:  # A type checker would take every misspelt name for one of these.

    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module 'lagcast' has no attribute {name!r}")
        home = _HOMES.get(name, "results" if name[0].isupper() else "functions")
        return getattr(import_module(f"lagcast.{home}"), name)
