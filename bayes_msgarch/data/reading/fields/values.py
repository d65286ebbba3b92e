"""Tells the cells that hold data from those that hold words."""

import re

from bayes_msgarch.data.reading.fields import numbers, stamps

_NARROW = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)} | {0x3000: 0x20}
_QUOTED = re.compile(r"""^="(.*)"$|^'(.*?)'?$""")


def tidy(cell: str) -> str:
    """Narrow full-width digits, and drop the marks by which a spreadsheet keeps a cell as text."""
    cell = cell.strip()
    if not cell.isascii() and (len(cell) == 1 or re.search(r"\d", cell)):
        cell = cell.translate(_NARROW).strip("\u200e\u200f")
    return _QUOTED.sub(r"\1\2", cell) if cell[:1] in "='" else cell


def is_value(cell: str) -> bool:
    """Say whether a cell is a number, a date or a time of day."""
    return numbers.is_number(cell) or stamps.is_date(cell) or stamps.is_time(cell)


def is_word(cell: str) -> bool:
    """Say whether a cell is neither a value nor a mark for a missing one."""
    return cell.lower() not in numbers.MISSING and not is_value(cell)
