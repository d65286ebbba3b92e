"""The rows of a summary as a paper writes them, in plain text or in LaTeX."""

import re
from typing import Any

import numpy as np
import pandas as pd

_GREEK = {
    "mu": "\N{GREEK SMALL LETTER MU}",
    "omega": "\N{GREEK SMALL LETTER OMEGA}",
    "alpha": "\N{GREEK SMALL LETTER ALPHA}",
    "beta": "\N{GREEK SMALL LETTER BETA}",
    "gamma": "\N{GREEK SMALL LETTER GAMMA}",
    "delta": "\N{GREEK SMALL LETTER DELTA}",
    "nu": "\N{GREEK SMALL LETTER NU}",
    "xi": "\N{GREEK SMALL LETTER XI}",
    "phi": "\N{GREEK SMALL LETTER PHI}",
    "theta": "\N{GREEK SMALL LETTER THETA}",
}
_LETTERS = {"skew": "xi", "ar": "phi", "ma": "theta", "dcc_alpha": "alpha", "dcc_beta": "beta"}
_WORDS = {
    "mean_coef": "Slope in the mean",
    "variance_coef": "Slope in the variance",
    "transition_coef": "Slope in the transitions",
    "measure_coef": "Weight of the measure",
    "slow_coef": "Weight of the slow component",
    "slow_decay": "Decay of the slow component",
    "unconditional_volatility": "Long-run volatility",
    "elpd": "elpd",
    "elpd_diff": "Diff.",
    "se": "s.e.",
    "dse": "s.e. of diff.",
    "dm": "DM",
    "dm_p": "p",
    "mcs_p": "MCS p",
    "crps": "CRPS",
    "qlike": "QLIKE",
    "es_score": "ES score",
}
_TOTALS = ("elpd", "log_evidence", "se", "elpd_diff", "dse")
_ROW = re.compile(r"(?P<name>\w+)(?:\[(?P<index>.*)\])?(?P<rest> \(.*\))?")
_SPECIAL = {mark: f"\\{mark}" for mark in "&%$#_{}"} | {
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "\\": r"\textbackslash{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
}
_NUMBER = re.compile(r"(?<![\w.])-?(?:inf|\d[\d,]*\.?\d*(?:e[-+]\d+)?)(?![\w.])")


def _split(row: str) -> tuple[str, str, str]:
    found = _ROW.fullmatch(row)
    return (found["name"], found["index"] or "", found["rest"] or "") if found else (row, "", "")


def as_text(row: str) -> str:
    """Write a row's name with a Greek letter, or else in words."""
    name, index, rest = _split(str(row))
    words = name.replace("_", " ")
    text = _GREEK.get(_LETTERS.get(name, name)) or _WORDS.get(name, words[:1].upper() + words[1:])
    return (f"{text} ({index})" if index else text) + rest


def escaped(text: object) -> str:
    """Keep text from being read as LaTeX."""
    return "".join(_SPECIAL.get(letter, letter) for letter in str(text))


def as_latex(row: str) -> str:
    """Likewise, in LaTeX, where a Greek letter has its numbers as a subscript."""
    name, index, rest = _split(str(row))
    if (letter := _LETTERS.get(name, name)) in _GREEK and re.fullmatch(r"[\d, ]*", index):
        subscript = f"_{{{index.replace(' ', '')}}}" if index else ""
        return f"$\\{letter}{subscript}${escaped(rest)}"
    if letter in _GREEK:
        return f"$\\{letter}$ ({escaped(index)}){escaped(rest)}"
    return escaped(as_text(row))


def _number_in_latex(found: re.Match[str]) -> str:
    number, comma = found[0].rstrip(","), found[0].removeprefix(found[0].rstrip(","))
    number = re.sub(r"e([-+]\d+)", lambda power: rf"\times 10^{{{int(power[1])}}}", number)
    return "$" + number.replace(",", "{,}").replace("inf", r"\infty") + f"${comma}"


def cell_in_latex(text: str) -> str:
    """Set the numbers in a cell as mathematics, so that a minus is one."""
    return _NUMBER.sub(_number_in_latex, escaped(text))


def cell(row: pd.Series, digits: int) -> str:
    """Write a summary's row as a median with its interval, or an estimate with its error."""

    def text(value: float) -> str:
        return f"{value:#.{digits}g}".rstrip(".") if abs(value) < 10**digits else f"{value:,.0f}"

    if "median" in row:
        if row["lower"] < row["upper"]:
            return f"{text(row['median'])} [{text(row['lower'])}, {text(row['upper'])}]"
        return text(row["median"])
    if row.get("on_bound"):
        return f"{text(row['mean'])} (bound)"
    if np.isfinite(row.get("sd", np.nan)):
        return f"{text(row['mean'])} ({text(row['sd'])})"
    return text(row["mean"])


class PaperFrame(pd.DataFrame):
    """A table of `cell`s by parameter, whose `to_latex` needs no editing."""

    @property
    def _constructor(self) -> type["PaperFrame"]:
        return type(self)

    def _for_latex(self) -> pd.DataFrame:
        """An interval or an error goes on a line of its own, so that several columns fit a page."""
        rows, labels = [], []
        for name, own in self.astype(str).iterrows():
            parts = own.str.extract(r"^(.*?)(?: ([\[(].*))?$").fillna("").map(cell_in_latex)
            rows.append(parts[0])
            labels.append(as_latex(name))
            if (parts[1] != "").any():
                rows.append([rf"{{\footnotesize {one}}}" if one else "" for one in parts[1]])
                labels.append("")
        return pd.DataFrame(map(list, rows), labels, list(map(escaped, self.columns)))

    def to_latex(self, buf: Any = None, **options: Any) -> str | None:
        """As in pandas, with Greek letters and words for names. It needs the package booktabs.

        With `escape` or `columns` given, the table is written as pandas would write it.
        """
        if options.keys() & {"escape", "columns"}:
            return pd.DataFrame(self).to_latex(buf, **{"escape": True} | options)
        table, labels = self._for_latex(), "l" if options.get("index", True) else ""
        if isinstance(caption := options.get("caption"), str):  # as in "95% intervals"
            options["caption"] = re.sub(r"(?<!\\)%", r"\\%", caption)
        return table.to_latex(buf, **{"column_format": labels + "c" * table.shape[1]} | options)

    def transpose(self, *args: Any, **options: Any) -> pd.DataFrame:
        """Return a plain table, since its rows are no longer what `to_latex` takes them for."""
        return pd.DataFrame(self).transpose(*args, **options)


class RankingFrame(PaperFrame):
    """Likewise for a table of figures by model."""

    def _for_latex(self) -> pd.DataFrame:
        def written(value: Any, name: str) -> str:
            if isinstance(value, bool | np.bool_):
                return "yes" if value else "no"
            if not isinstance(value, float):
                return escaped(value)
            is_total = name in _TOTALS and not 0 < abs(value) < 0.1
            text = f"{value:,.1f}" if is_total else f"{value:.{4 if abs(value) > 1 else 3}g}"
            return "" if np.isnan(value) else cell_in_latex(text)

        hidden = self.filter(regex="^(rank|warning|diag_|p_worse|p$)").columns
        names = dict.fromkeys([*self.filter(_TOTALS), *self.columns.drop(hidden)])
        columns = {as_latex(name): [written(one, name) for one in self[name]] for name in names}
        return pd.DataFrame(columns, list(map(escaped, self.index)))
