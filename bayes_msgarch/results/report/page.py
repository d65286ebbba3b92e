"""A page that is built up block by block, and then written."""

import base64
import io
import os
from collections.abc import Sequence
from importlib.metadata import version
from importlib.resources import files
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, cast

import pandas as pd

from bayes_msgarch.data.dates import some_labels
from bayes_msgarch.results import summary
from bayes_msgarch.results.report.words import for_readers
from bayes_msgarch.results.storage.files import replace_file, require_folder

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class _Block(NamedTuple):
    kind: str
    content: Any
    words: Any = ()  # a chart's description, or the columns of a table that hold sentences


class Page:
    """The `findings` and then the `doubts` stand in a box at the top, above all the blocks."""

    def __init__(self, path: str | os.PathLike[str], title: str, index: pd.Index) -> None:
        require_folder(Path(path))
        self._path, self._title, self._index = Path(path), title, index
        self.last_day = index[-1]
        self._blocks: list[_Block] = []
        self.findings: list[str] = []
        self.doubts: list[str] = []

    def doubt(self, messages: Sequence[str]) -> None:
        """Add the package's own warnings, less what is addressed to a programmer."""
        self.doubts += filter(None, map(for_readers, messages))

    def section(self, text: str) -> None:
        """Begin one."""
        self._blocks.append(_Block("section", text))

    def heading(self, text: str) -> None:
        """Begin a part of a section."""
        self._blocks.append(_Block("heading", text))

    def text(self, *sentences: str) -> None:
        """Add a paragraph, if there is anything to say."""
        if text := " ".join(filter(None, sentences)):
            self._blocks.append(_Block("text", text))

    def note(self, *sentences: str) -> None:
        """Likewise, in small print."""
        if text := " ".join(filter(None, sentences)):
            self._blocks.append(_Block("note", text))

    def table(self, frame: pd.DataFrame, words: Sequence[str] = ()) -> None:
        """Add a table, less its empty columns. Those named in `words` hold sentences."""
        text = summary.formatted(frame)
        self._blocks.append(_Block("table", text.loc[:, (text != "").any()], words))

    def chart(self, chart: "Axes | Figure", description: str) -> None:
        """Add a figure or an axes' figure as a PNG, and close it."""
        import matplotlib.pyplot as plt

        figure, buffer = cast("Figure", chart.figure), io.BytesIO()
        figure.savefig(buffer, format="png", dpi=130)
        plt.close(figure)
        picture = base64.b64encode(buffer.getvalue()).decode()
        self._blocks.append(_Block("chart", picture, description))

    def write(self) -> None:
        """Replace any file at its path, once the new one is complete."""
        from jinja2 import Environment, StrictUndefined

        template = files(__package__).joinpath("page.html").read_text(encoding="utf-8")
        environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True)
        first, last = some_labels(self._index[:1]), some_labels(self._index[-1:])
        text = environment.from_string(template).render(
            title=self._title,
            span=f"As of {last}, from {len(self._index):,} observations since {first}.",
            findings=self.findings,
            doubts=list(dict.fromkeys(self.doubts)),
            blocks=self._blocks,
            version=version("bayes-msgarch"),
        )
        replace_file(self._path, text.encode())
