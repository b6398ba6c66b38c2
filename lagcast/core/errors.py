"""Errors that a user can act on. Each names its cause and a remedy."""

from typing import Any

SUGGESTION = " Try these options: "
"""In a remedy, what follows this is options as in a URL."""


def abridged(given: object) -> str:
    """A wrong value as a message shows it, which may be a whole table."""
    text = repr(given)
    return text if len(text) <= 300 else f"{text[:100]}..."


class LagcastError(Exception):
    """The base of Lagcast's errors. `cause` says what is wrong, and `remedy` what to do about it.

    `str(error)` is the two together. `details` has any further facts, such as a file's faulty `rows`.
    """

    def __init__(self, cause: str, remedy: str, **details: Any) -> None:
        super().__init__(f"{cause} {remedy}")
        self.cause = cause
        self.remedy = remedy
        self.details = details
        self.neutral = cause, remedy  # as they were before they were put into Python's terms

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.cause, self.remedy), vars(self)


class LagcastWarning(UserWarning):
    """Something about the data that its user should know."""

    def __init__(self, text: str, neutral: str | None = None) -> None:
        super().__init__(text)
        self.neutral = neutral or text


class InvalidInput(LagcastError):
    """A file, setting or option is wrong."""


class NotFound(LagcastError):
    """Something that was named does not exist."""


class Conflict(LagcastError):
    """A request contradicts what is stored."""


class Unavailable(LagcastError):
    """The request is sound, but something that it needs is down or not installed."""


class TooLarge(LagcastError):
    """A request is past one of the installation's limits."""


class Busy(LagcastError):
    """Too much work is waiting to take on more."""


class Forbidden(LagcastError):
    """A service wants another key."""


class Unreachable(LagcastError):
    """There is no Lagcast at the address that was given."""
