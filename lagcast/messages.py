"""Errors and warnings, as their reader needs them.

A message is written as the service sends it, and is put into Python's terms, or into flags, only where it leaves
Lagcast. A client gets only the text of a service's errors and warnings, so an option is marked in the text itself: as
"the option `as_of`", or with a value as in a URL, "form=line_list". What is written so needs no entry here.
"""

import json
import re
import shlex
import sys
import warnings
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from functools import wraps
from typing import ParamSpec, TypeVar
from urllib.parse import parse_qsl

from lagcast.core.errors import SUGGESTION, LagcastError, LagcastWarning
from lagcast.formats import pairs
from lagcast.formats.options import ReadOptions

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

NAMED_OPTION = re.compile(r"(?P<article>the )?option `(?P<name>\w+)`(?P<choice> to \w+(?: or \w+)+)?")
NAME_LIST = r'(?>"[^"]*"|.)*?(?=[.,](?: |$))'
PAIR_LIST = rf'(?>"[^"]*"|[^:,])+:{NAME_LIST}'  # such as value:cases,location:fips
ASSIGNMENT = re.compile(
    rf"(?<!\S)(?:the option )?(?P<name>replace|{'|'.join(ReadOptions.model_fields)})="
    rf"(?P<value>(?:(?<=columns=)|(?<=where=)){PAIR_LIST}|(?<=sum_over=){NAME_LIST}|[a-z_]+(?=[ .,]|$))"
)

# Advice that is no flag of every command: a signal's settings, the routes, and how to send something.
IN_PYTHON = {
    r"([Ss]et) the cadence to (\w+)": r'\1 cadence="\2"',
    r"a signal of (kind|cadence) (\w+)": r'\1="\2"',
    r"use the method (\w+)": r'use method="\1"',
    r"--signal NAME, or with the option where=signal:NAME": 'signal="NAME"',
    r", and send it as the request's body": "",
    r"GET /signals,": "client.signals(),",
    r"PUT /signals/(\S+)\.": r'client.set_signal("\1").',
    r"GET /signals/(\S+) lists": r'client.signal("\1") lists',
    r"GET /pushes": "client.pushes()",
    r"Push some to POST /ingest\?signal=(\S+)\.": r'Send some with client.push("\1", data).',
    r"Set LAGCAST_KEY to a write key": "Give the client a key=, or set LAGCAST_KEY",
}
IN_FLAGS = {
    r"--totals\b|(?<=in )`totals`": "--total",
    r"PUT /signals/(\S+)\.": r"PUT /signals/\1 or `lagcast signal set \1`.",
}


def in_python(text: str) -> str:
    text, _, query = text.partition(SUGGESTION)
    for pattern, words in IN_PYTHON.items():
        text = re.sub(pattern, words, text)
    text = ASSIGNMENT.sub(lambda match: _keyword(match["name"], match["value"]), text)
    text = NAMED_OPTION.sub(_named_keyword, text)
    keywords = [_keyword(name, value) for name, value in parse_qsl(query)]
    return f"{text} Try these keywords: {', '.join(keywords)}" if keywords else text


def _named_keyword(match: re.Match[str]) -> str:
    if match["choice"]:
        return " or ".join(
            _keyword(match["name"], value) for value in match["choice"].removeprefix(" to ").split(" or ")
        )
    return f"{match['article'] or ''}keyword `{match['name']}`"


def _keyword(name: str, value: str) -> str:
    if value in ("true", "false"):
        return f"{name}={value.title()}"
    if name == "sum_over":
        return f"{name}={json.dumps(pairs.names(value), ensure_ascii=False)}"
    if name not in ("columns", "where"):
        return f"{name}={json.dumps(value, ensure_ascii=False)}"
    by_role: dict[str, list[str]] = {}
    with suppress(LagcastError):
        for role, column in pairs.parsed(value, name, ""):
            by_role.setdefault(role, []).append(column)
    mapping = {role: columns if len(columns) > 1 else columns[0] for role, columns in by_role.items()}
    return f"{name}={json.dumps(mapping, ensure_ascii=False)}"


def in_flags(remedy: str, command: Sequence[str] = ()) -> str:
    """With flags for its options, and a suggestion as the whole `command`, in which later flags win."""
    remedy, _, query = remedy.partition(SUGGESTION)
    remedy = NAMED_OPTION.sub(lambda match: _flag(match["name"]) + (match["choice"] or ""), remedy)
    remedy = ASSIGNMENT.sub(lambda match: _flag(match["name"], match["value"]), remedy)
    for pattern, flags in IN_FLAGS.items():
        remedy = re.sub(pattern, flags, remedy)
    suggested = dict(parse_qsl(query))
    of_signal = [name for name in ("cadence", "kind") if name in suggested and "push" in command[:2]]
    words = [word for name, value in suggested.items() if name not in of_signal for word in (_flag(name), value)]
    if of_signal:
        remedy += f" The signal needs {' '.join(_flag(name, suggested[name]) for name in of_signal)}."
    return f"{remedy} Try:\n  {shlex.join([*command, *words])}" if words else remedy


def _flag(name: str, value: str = "true") -> str:
    flag = name.replace("_", "-")
    return {"true": f"--{flag}", "false": f"--no-{flag}"}.get(value, f"--{flag} {shlex.quote(value)}")


def public(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Give a function's errors in Python's terms, and without Lagcast's own frames."""

    @wraps(function)
    def call(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        try:
            return function(*arguments, **keywords)
        except LagcastError as error:
            worded = type(error)(*map(in_python, error.neutral), **error.details)
            worded.neutral = error.neutral
            raise worded from None

    return call


def warn(texts: Iterable[str]) -> None:
    """Each is shown at the line that called Lagcast."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("lagcast."):
        frame, level = frame.f_back, level + 1
    for text in texts:
        warnings.warn(LagcastWarning(in_python(text), text), stacklevel=level)
