"""Finds fonts for the user's own words, which may be in any script."""

from contextlib import suppress
from functools import cache
from typing import Any

from matplotlib import font_manager, rcParams


def _lacking(path: str, letters: frozenset[str]) -> frozenset[str]:
    with suppress(OSError, RuntimeError):  # a file that FreeType cannot read
        font = font_manager.get_font(path)
        if font.scalable:
            return frozenset(one for one in letters if not font.get_char_index(ord(one)))
    return letters


@cache
def _fonts_with(letters: frozenset[str]) -> tuple[tuple[str, ...], frozenset[str]]:
    """Return the names of installed fonts that have these letters, and those that none has."""
    names = []
    for path in sorted(font_manager.findSystemFonts(), key=lambda one: ("Regular" not in one, one)):
        if letters and (left := _lacking(path, letters)) != letters:
            font_manager.fontManager.addfont(path)  # matplotlib's own list may be older
            names.append(font_manager.get_font(path).family_name)
            letters = left
    return tuple(names), letters


def drawable(text: str, plainer: str) -> tuple[str, dict[str, Any]]:
    """Return a text and the options that draw it; a `plainer` one if no font has its letters."""
    usual = font_manager.findfont(font_manager.FontProperties())
    if not (unusual := _lacking(usual, frozenset(filter(str.isprintable, text)))):
        return text, {"parse_math": False}
    names, lacking = _fonts_with(unusual)
    if lacking:
        text = "".join("?" if one in lacking else one for one in plainer)
    return text, {"parse_math": False, "fontfamily": [*rcParams["font.family"], *names]}
