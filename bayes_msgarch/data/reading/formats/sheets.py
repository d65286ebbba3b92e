"""Reads the formats that keep cells apart: workbooks, and tables in HTML or XML."""

import io
import re
import zipfile
from collections.abc import Mapping, Sequence
from html.parser import HTMLParser
from typing import TYPE_CHECKING

import pandas as pd

from bayes_msgarch import checks, limits
from bayes_msgarch.data.reading.fields import numbers
from bayes_msgarch.data.reading.formats.text import Rows

if TYPE_CHECKING:
    from openpyxl.cell.read_only import ReadOnlyCell
    from xlrd.sheet import Cell

type _StoredSheets = Mapping[str, Sequence[Sequence[object]]]
"""Each sheet's rows of stored values, by its name."""

_WIDEST = 16_384  # columns, as in Excel


def require_room(amount: int, limit: int, unit: str) -> None:
    """Refuse a file that is past a limit."""
    limits.require(f"its size in {unit}", amount, limit, "export less")


def as_text(value: object) -> str:
    """Write a stored value as an export would, but with all its digits."""
    if value is None or value is pd.NA or value is pd.NaT:
        return ""
    return numbers.exact(value) if isinstance(value, float) else str(value)


def _one_sheet(sheets: Mapping[str, Rows], wanted: str | None) -> Rows:
    if wanted is not None:
        checks.choice("sheet", wanted, sheets)
        return sheets[wanted]
    found = [
        name
        for name, rows in sheets.items()
        if sum(any(map(numbers.is_number, row)) for row in rows) > 1
    ]
    if len(found) > 1:
        raise ValueError(
            f"the sheets {checks.listing(found)} all hold numbers; choose with sheet=."
        )
    return sheets[found[0]] if found else []


def _formatted(cell: "ReadOnlyCell") -> str:
    number = isinstance(cell.value, int | float) and not isinstance(cell.value, bool)
    if number and "%" in re.sub(r'"[^"]*"|\\.', "", cell.number_format or ""):
        return numbers.exact(100 * cell.value) + "%"
    return as_text(cell.value)


def of_xlsx(content: bytes, sheet: str | None) -> Rows:
    """Read with openpyxl, which tells the cells that are shown in percent."""
    import openpyxl

    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        unpacked = sum(entry.file_size for entry in archive.infolist())
    require_room(unpacked, 5 * limits.FILE_BYTES, "bytes unpacked")
    sheets: dict[str, Rows] = {}
    try:
        for page in openpyxl.load_workbook(io.BytesIO(content), True, data_only=True).worksheets:
            page.reset_dimensions()
            rows = page.iter_rows() if sheet in (None, page.title) else ()
            sheets[page.title] = [list(map(_formatted, row)) for row in rows]
    except Exception as error:  # openpyxl reports damage with many kinds of exception
        raise ValueError("it is a damaged workbook, or neither xlsx nor xls.") from error
    return _one_sheet(sheets, sheet)


def _by_calamine(content: bytes) -> _StoredSheets:
    from python_calamine import CalamineWorkbook

    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    return {name: book.get_sheet_by_name(name).to_python(False) for name in book.sheet_names}


def _by_xlrd(content: bytes) -> _StoredSheets:
    import xlrd

    book = xlrd.open_workbook(file_contents=content, logfile=io.StringIO())

    def value(cell: "Cell") -> object:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        return None if cell.ctype in (xlrd.XL_CELL_ERROR, xlrd.XL_CELL_BOOLEAN) else cell.value

    return {page.name: [list(map(value, row)) for row in page] for page in book.sheets()}


def of_xls(content: bytes, sheet: str | None) -> Rows:
    """Read with calamine, or with xlrd the untidy files that it refuses, as MSCI's are.

    To both, a cell that is shown as 0.5% is 0.005.
    """
    for reader in (_by_calamine, _by_xlrd):
        try:
            pages = reader(content)
        except (KeyboardInterrupt, SystemExit):
            raise
        except BaseException:  # damage can end in a Rust panic, which is no Exception
            continue
        sheets = {name: [list(map(as_text, row)) for row in rows] for name, rows in pages.items()}
        return _one_sheet(sheets, sheet)
    raise ValueError("it is a damaged workbook, or has a password; save it again as xlsx or CSV.")


class _Markup(HTMLParser):
    """Collects the cells of HTML's tables, or of the XML that Excel 2003 wrote."""

    def __init__(self) -> None:
        super().__init__()
        self.rows: Rows = []
        self.sheets = {"": self.rows}
        self.cell: int | None = None

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        tag, given = tag.removeprefix("ss:"), {n.removeprefix("ss:"): v or "" for n, v in attrs}
        count = {name: min(int(v), _WIDEST) for name, v in given.items() if v.isdecimal()}
        if tag == "worksheet":
            self.rows = self.sheets[given.get("name", "")] = []
        elif tag in ("table", "tr", "row"):
            self.rows.append([])
            self.cell = None
        elif tag in ("td", "th", "cell") and self.rows:
            row = self.rows[-1]
            row += [""] * (count.get("index", 0) - 1 - len(row))
            self.cell = len(row)
            row += [""] * max(count.get("colspan", 1), 1 + count.get("mergeacross", 0))

    def handle_endtag(self, tag: str) -> None:
        if tag.removeprefix("ss:") in ("td", "th", "cell", "tr", "row", "table"):
            self.cell = None

    def handle_data(self, data: str) -> None:
        if self.cell is not None:
            self.rows[-1][self.cell] += re.sub(r"[ \t\r\n]+", " ", data)


def of_markup(text: str, sheet: str | None) -> Rows:
    """Read what many sites send under the name of a workbook."""
    parser = _Markup()
    parser.feed(text)
    if not any(map(any, parser.sheets.values())):
        raise ValueError("it is not a table; save it as CSV, xlsx or Parquet.")
    return _one_sheet({name: rows for name, rows in parser.sheets.items() if rows}, sheet)
