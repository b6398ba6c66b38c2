"""Options that are lists of pairs, such as `value:new_positive,location:fips` or `cause:"Flu, any type"`."""

import re
from collections.abc import Iterable

from lagcast.core.errors import InvalidInput

_QUOTED = r'"(?:[^"]|"")*+"'
_PAIR = re.compile(rf"\s*+({_QUOTED}|[^:,]++)\s*+:\s*+({_QUOTED}(?=\s*+(?:,|\Z))|[^,]*+)[\s,]*+")
_NAME = re.compile(rf"\s*+{_QUOTED}\s*+(?=,|\Z)|[^,]++")


def parsed(text: str | None, option: str, example: str) -> list[tuple[str, str]]:
    pairs, rest = [], (text or "").strip(", ")
    while rest:
        if not (match := _PAIR.match(rest)) or not match[1].strip():
            remedy = f"Write it like {example}, with double quotes around any text that has a comma."
            raise InvalidInput(f"The option `{option}` cannot be {text!r}.", remedy)
        pairs.append((_unquoted(match[1]), _unquoted(match[2])))
        rest = rest[match.end() :]
    return pairs


def names(text: str | None) -> list[str]:
    """Those of an option that is a plain list, such as `facility,"Age, years"`."""
    return [_unquoted(name) for name in _NAME.findall(text or "") if name.strip()]


def written_names(some: Iterable[str]) -> str:
    return ",".join(_quoted(name, ",") for name in some)


def written(pairs: Iterable[tuple[str, str]]) -> str:
    return ",".join(f"{_quoted(left, ':,')}:{_quoted(right, ',')}" for left, right in pairs)


def _unquoted(text: str) -> str:
    return text.strip()[1:-1].replace('""', '"') if re.fullmatch(_QUOTED, text.strip()) else text.strip()


def _quoted(text: str, marks: str) -> str:
    return '"' + text.replace('"', '""') + '"' if text.startswith('"') or {*text} & {*marks} else text
