"""Finding a text's encoding."""

import codecs
import re

from lagcast.core.errors import InvalidInput
from lagcast.formats.cells.grid import Notes

MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1255", "cp1256", "cp932", "gbk", "cp949", "cp950"]
FOREIGN_WORD = re.compile(rb"[A-Za-z]{0,30}(?:[\x80-\xff][@-~]{0,30}){1,30}")  # A double-byte letter can end in ASCII.
WESTERN_SIGNS = "\xa0\xb0\xb5\xb7\xa9\xae\xab\xbb\xaa\xba\u2013\u2014\u2018\u2019\u201c\u201d\u201e\u2026\u20ac"
SURE = 0.3  # the coherence, as charset-normalizer scores it, at which a text reads as a language


def _stray_byte(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("lagcast.cp1252", _stray_byte)


def as_utf8(content: bytes, encoding: str | None, notes: Notes) -> bytes:
    """Unicode tells itself. Only a code page needs `encoding`, or a guess that the receipt reports."""
    wide = _wide_encoding(content)
    content = content.removeprefix(codecs.BOM_UTF8)
    if wide is None and _is_utf8(content):
        notes.facts["encoding"] = "utf-8"
        return content
    notes.facts["encoding"] = chosen = wide or encoding or _guess(content, notes)
    try:
        if wide or encoding:
            return content.decode(chosen).lstrip("\ufeff").encode()
        return content.decode(chosen, "lagcast.cp1252").encode()
    except LookupError:
        raise InvalidInput(f"There is no encoding {chosen!r}.", f"Use one such as {', '.join(CODE_PAGES)}.") from None
    except ValueError:
        raise InvalidInput(f"The file is not valid {chosen}.", "Save it as UTF-8, or name its `encoding`.") from None


def _wide_encoding(content: bytes) -> str | None:
    for mark, name in MARKS.items():
        if content.startswith(mark):
            return name
    head = content[:200]
    for first, name in ((1, "utf-16-le"), (0, "utf-16-be")):
        if head[first::2].count(0) > len(head) / 4:
            return name
    return None


def _is_utf8(content: bytes) -> bool:
    if content.isascii():
        return True
    try:
        for _ in codecs.iterdecode((content[at : at + 2**22] for at in range(0, len(content), 2**22)), "utf-8"):
            pass
    except UnicodeDecodeError:
        return False
    return True


def _guess(content: bytes, notes: Notes) -> str:
    first = re.search(rb"[\x80-\xff]", content)
    start = max(first.start() - 30, 0) if first else 0
    words = list(dict.fromkeys(FOREIGN_WORD.findall(content, start, start + 2**20)))[:500]
    strays = [word for word in words if not _is_utf8(word)] or words
    if all(map(_reads_as_western, strays)):
        chosen = "cp1252" if len(strays) == len(words) else "utf-8"  # The second has had letters pasted into it.
        example = strays[0].decode("cp1252", "replace")
    else:
        from charset_normalizer import from_bytes

        best = from_bytes(b" ".join(words), cp_isolation=CODE_PAGES).best()
        if best is None or best.coherence < SURE or len(words) < 8:
            decoded = {page: strays[0].decode(page, "replace") for page in CODE_PAGES}
            readings = [f"{text!r} in {page}" for page, text in decoded.items() if "\ufffd" not in text]
            cause = f"The file's code page is in doubt: one word is {', or '.join(readings) or 'unreadable'}."
            notes.encoding_doubt = InvalidInput(cause, "Name it with the option `encoding`, or save the file as UTF-8.")
            return "latin-1"
        chosen, example = best.encoding, strays[0].decode(best.encoding, "replace")
    warning = f"The file is not all UTF-8, and was read so that it says {example!r}. If not, set `encoding`."
    notes.warnings.append(warning)
    return chosen


def _reads_as_western(word: bytes) -> bool:
    """Western words are mostly plain letters. Other scripts come out as runs of accents and signs."""
    accents = [sign for sign in word.decode("cp1252", "replace") if not sign.isascii() and sign not in WESTERN_SIGNS]
    return all(map(str.isalpha, accents)) and len(accents) <= (len(word) + 1) / 2
