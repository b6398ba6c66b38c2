"""Released names of arguments and attributes."""

import warnings
from collections.abc import Callable, Mapping
from functools import wraps
from pkgutil import resolve_name
from types import FunctionType
from typing import Any

from lagcast.compat.tables import RENAMED_ARGUMENTS

_ADAPTED: dict[str, Any] = {}


def warn(released: str, successor: str) -> None:
    """At the line of whoever called the function that calls this."""
    warnings.warn(f"{released} is deprecated. Use {successor}.", DeprecationWarning, stacklevel=3)


class _Alias:
    """An attribute of a class that reads another. A `module:function` stands for a retired method."""

    def __init__(self, released: str, successor: str) -> None:
        self.released, self.successor = released, successor

    def __get__(self, instance: object, owner: type) -> Any:
        if ":" in self.successor:
            function = resolve_name(self.successor)
            warn(f"{owner.__name__}.{self.released}", function.__doc__)
            return function.__get__(instance, owner)
        if instance is None and not hasattr(owner, self.successor):  # a field, which only instances have
            return self
        warn(f"{owner.__name__}.{self.released}", f"{owner.__name__}.{self.successor}")
        return getattr(owner if instance is None else instance, self.successor)


def add_released_attributes(cls: type, successors: Mapping[str, str]) -> None:
    for released, successor in successors.items():
        setattr(cls, released, _Alias(released, successor))


def with_released_arguments(value: Any, released: str) -> Any:
    """A function or a class that takes its released keywords as well as today's.

    A class is changed in place, so that it stays the same class. Only a program that uses its released name sees that.
    """
    if released in RENAMED_ARGUMENTS and released not in _ADAPTED:
        renames = RENAMED_ARGUMENTS[released]
        _ADAPTED[released] = _adapt_class(value, renames) if isinstance(value, type) else _accepting(value, renames)
    return _ADAPTED.get(released, value)


def _adapt_class(cls: type, renames: Mapping[str, str]) -> type:
    for name, member in list(vars(cls).items()):
        if isinstance(member, classmethod | staticmethod):
            setattr(cls, name, type(member)(_accepting(member.__func__, renames)))
        elif isinstance(member, FunctionType):
            setattr(cls, name, _accepting(member, renames))
    return cls


def _accepting(function: Callable[..., Any], renames: Mapping[str, str]) -> Callable[..., Any]:
    import inspect

    signature = inspect.signature(function)
    released = {new: old for old, new in renames.items() if new in signature.parameters}
    if not released:
        return function

    @wraps(function, updated=())
    def call(*arguments: Any, **keywords: Any) -> Any:
        keywords |= {new: keywords.pop(old) for new, old in released.items() if old in keywords}
        return function(*arguments, **keywords)

    parameters = [each.replace(name=released.get(name, name)) for name, each in signature.parameters.items()]
    call.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    return call
