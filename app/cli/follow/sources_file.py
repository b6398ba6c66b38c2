"""The TOML file that names each signal, its settings and its source. docs/sources.md describes it."""

import re
import tomllib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import BaseModel, Field

from lagcast import keywords, sources
from lagcast.core.errors import InvalidInput, LagcastError
from lagcast.core.signal import NAME_PATTERN, Settings
from lagcast.fetching import web
from lagcast.fetching.git import REMOTE
from lagcast.formats import disk
from lagcast.formats.cells import zones
from lagcast.formats.options import OF_ONE_FILE, ReadOptions
from lagcast.keywords import Reading, Serving

EXAMPLE = 'Give each signal a table, such as [signals.cases] with url = "https://HOST/cases.csv".'


class Source(BaseModel):
    url: str | None = Field(None, repr=False)
    path: str | None = None  # on disk, or in the repository
    git: str | None = Field(None, repr=False)
    token_variable: str | None = Field(None, repr=False)
    places: str | None = Field(None, repr=False)
    every_minutes: float = Field(60, gt=0, le=10**6)
    overdue_days: float | None = Field(None, gt=0)
    replace: bool = False


class _Keys:
    """All that a signal's table may have."""

    __annotations__ = dict.fromkeys([*Source.model_fields, *Serving.__annotations__, *Reading.__annotations__])


@dataclass(frozen=True)
class Followed:
    name: str
    source: Source
    settings: dict[str, Any]  # those that the file names
    reading: ReadOptions


def read(paths: Sequence[Path]) -> list[Followed]:
    """All of it is checked before anything is fetched. Keys before the first table hold for every signal."""
    followed: dict[str, Followed] = {}
    for path in paths:
        try:
            document = tomllib.loads(disk.read(path).decode("utf-8-sig"))
        except (tomllib.TOMLDecodeError, UnicodeDecodeError, RecursionError) as error:
            raise InvalidInput(f"{path} is not TOML in UTF-8: {error}.", EXAMPLE) from None
        tables = document.pop("signals", None)
        if not tables or not isinstance(tables, dict) or not all(isinstance(table, dict) for table in tables.values()):
            raise InvalidInput(f"{path} does not have a table for each signal.", EXAMPLE)
        for name, table in tables.items():
            try:
                if name in followed:
                    raise InvalidInput("Another file names it too.", "A signal has one source.")
                followed[name] = _followed(name, document | table, path.absolute().parent)
            except LagcastError as error:
                cause, remedy = map(in_keys, error.neutral)
                raise InvalidInput(f"{path}, signal {name[:100]!r}: {cause}", remedy) from None
    return list(followed.values())


def _followed(name: str, given: dict[str, Any], folder: Path) -> Followed:
    if not re.fullmatch(NAME_PATTERN, name):
        raise InvalidInput("That cannot be a signal's name.", "Use letters, digits, and _ . or - after the first.")
    keywords.check(given, _Keys)
    if dating := sorted(OF_ONE_FILE & given.keys()):
        raise InvalidInput(f"The option `{dating[0]}` would be the same for every release.", "Leave it out.")
    given = given | {key: _beside(folder, given[key]) for key in _naming_files(given)}
    source = keywords.options(Source, given)
    if (source.url is None) == (source.path is None) or (source.git and source.url):
        raise InvalidInput("It needs one source.", "Give it a url, or a path, or git with a path in that repository.")
    if disk.is_address(source.path):
        raise InvalidInput("The option `path` is an address.", "Give it as url.")
    if source.url is not None:
        web.parsed(source.url)
    elif source.token_variable:
        raise InvalidInput("Only a url takes a token_variable.", "For git, set up a credential helper.")
    settings = {key: value for key, value in given.items() if key in Settings.model_fields}
    keywords.options(Settings, settings | {"delay_prior": None})  # That may be an address, which is asked later.
    if not disk.is_address(settings.get("delay_prior")):
        keywords.options(Settings, sources.with_prior_read(settings))
    if (reading := keywords.options(ReadOptions, given)).time_zone:
        zones.named(reading.time_zone)
    return Followed(name, source, settings, reading)


def _naming_files(given: dict[str, Any]) -> list[str]:
    keys = ("git", "places", "delay_prior", *(() if "git" in given else ("path",)))
    return [key for key in keys if isinstance(given.get(key), str) and not REMOTE.match(given[key])]


def _beside(folder: Path, path: str) -> str:
    """cron starts in another folder than the file is in."""
    return str(folder / Path(path).expanduser())


def in_keys(text: str) -> str:
    """A message with the file's keys for its options."""
    return re.sub(r"([Tt]he )option `(\w+)`", r"\1key \2", text).replace("no keyword", "no key")
