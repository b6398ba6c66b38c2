"""Writing results, and telling the person at the terminal."""

import re
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import pairwise
from typing import Any, TypeVar

from lagcast.core.errors import LagcastError, LagcastWarning
from lagcast.formats.disk import SECRET_PARAMETER, printable
from lagcast.messages import in_flags
from lagcast.progress import progress

Step = TypeVar("Step")
REFUSED, TRY_LATER = 1, 75  # The second is EX_TEMPFAIL. A mistake in the command itself exits with 2.


def with_progress(steps: Iterable[Step], total: int, description: str) -> Iterable[Step]:
    with progress(description, total) as advance:
        for step in steps:
            yield step
            advance()


def warn(message: str) -> None:
    print(f"lagcast: {message}\n", end="", file=sys.stderr)  # in one piece, since threads may share the stream


def explained(error: LagcastError) -> str:
    return in_flags(" ".join(error.neutral), _command()).replace("The --", "--")


def _command() -> list[str]:
    """As it was typed, but for a key, and for what may be a secret in an address."""
    words = ["lagcast", *(_without_secrets(printable(word)) for word in sys.argv[1:])]
    return [
        "KEY" if before == "--key" else re.sub(r"^--key=.*", "--key=KEY", word)
        for before, word in pairwise(["", *words])
    ]


def _without_secrets(word: str) -> str:
    def hidden(pair: re.Match[str]) -> str:
        return f"{pair[1]}=KEY" if SECRET_PARAMETER.search(pair[1]) else pair[0]

    return re.sub(r"(?<=[?&])([^=&]+)=[^&]+", hidden, re.sub(r"(?<=://)[^/]*(?=@)", "KEY", word))


@contextmanager
def warnings_as_lines(lead: str = "") -> Iterator[None]:
    """Show each of the library's warnings as one line, with flags for its options."""
    usual = warnings.showwarning

    def show(message: Warning | str, *details: Any, **more: Any) -> None:
        if isinstance(message, LagcastWarning):
            warn(lead + in_flags(message.neutral))
        else:
            usual(message, *details, **more)

    with warnings.catch_warnings(action="always", category=LagcastWarning):
        warnings.showwarning = show
        yield
