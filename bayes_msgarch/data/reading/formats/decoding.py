"""Turns bytes into text, by a byte-order mark, as UTF-8, or in a legacy code page."""

import codecs
import re
from contextlib import suppress

import charset_normalizer

from bayes_msgarch.data.reading.fields import spelling, vocabulary

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_PAGES = (
    "cp1252", "cp1250", "cp1254", "cp1251", "gb18030", "cp932", "cp950", "euc_jp", "iso8859_2",
    "koi8_r", "cp866", "cp949",
)  # fmt: skip
_SAMPLE = 20_000


def _familiar(text: str) -> int:
    """Count the headers and months, spelt with letters outside ASCII, that the text holds."""
    known = {*vocabulary.KNOWN_WORDS, *(name for _, name in spelling.names()[0])}
    lower = text[:_SAMPLE].lower()
    found = {*re.findall(r"[^\W\d_]+", lower)}
    unspaced = (one for one in known if one >= "\u3040" and one in lower)
    words = [one for one in (known & found).union(unspaced) if not one.isascii()]
    has_east_asian_date = re.search(r"\d年\d\d?月", lower)
    return len(words) + 1 if has_east_asian_date else len(words)


def _legacy(content: bytes) -> str:
    """A file that is nearly all digits gives little evidence but for the words it should have."""
    best, most = "", 0
    for page in _PAGES:
        with suppress(UnicodeDecodeError):
            if (count := _familiar(text := content.decode(page))) > most:
                best, most = text, count
    if most:
        return best
    if not (matches := list(charset_normalizer.from_bytes(content))):
        raise ValueError("it is not text in a known encoding; if it is text, pass encoding=.")
    close = (m for m in matches if m.chaos <= matches[0].chaos + 0.05)
    return str(next((m for m in close if "cp1252" in m.could_be_from_charset), matches[0]))


def decode(content: bytes, encoding: str | None = None) -> str:
    """Return the text, without any byte-order mark."""
    if encoding is None:
        encoding = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    if encoding is None and b"\0" in content[:2000]:  # UTF-16 with no mark, if it is text at all
        encoding = (
            "utf-16-le" if content[1:2000:2].count(0) > content[:2000:2].count(0) else "utf-16-be"
        )
    try:
        return content.decode(encoding or "utf-8").replace("\ufeff", "")
    except LookupError:
        raise ValueError(f"encoding={encoding!r} is not known; try 'utf-8' or 'cp1252'.") from None
    except UnicodeDecodeError:
        if encoding:
            raise ValueError(
                "it is not text in a known encoding; if it is text, pass encoding=."
            ) from None
    return _legacy(content)
