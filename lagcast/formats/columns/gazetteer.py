"""Whether some texts are the names of places. The package `holidays` knows the countries and many of their parts."""

from collections.abc import Collection
from functools import cache

from lagcast.formats.columns import words

FEWEST_CODES = 3  # Two letters could stand for anything.


def are_places(texts: Collection[str]) -> bool:
    """Most of them are known names, or they are the codes of countries, or of the parts of one."""
    texts = {text for text in texts if text and not words.is_everyone(text)}
    names, code_lists = _known()
    if 2 * sum(_key(text) in names for text in texts) > len(texts):
        return True
    return len(texts) >= FEWEST_CODES and any(len(texts & codes) >= 0.9 * len(texts) for codes in code_lists)


def _key(name: str) -> str:
    return "".join(words.of(name))


@cache
def _known() -> tuple[set[str], list[set[str]]]:
    import holidays
    from holidays.registry import COUNTRIES

    names, code_lists = set[str](), [{code for entry in COUNTRIES.values() for code in entry[1:]}]
    for name, code, *_ in COUNTRIES.values():
        country = getattr(holidays, code).get_entity()
        names |= {name, *country.subdivisions_aliases}
        code_lists.append({part for part in country.subdivisions if part.isalpha() and len(part) > 1})
    return {key for name in names if len(key := _key(name)) > 3}, code_lists
