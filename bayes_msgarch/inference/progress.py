"""Progress that suits the place: a bar in a terminal or a notebook, and a few lines in a log."""

import html
import sys
from typing import Any

from tqdm import tqdm

_LINE_EVERY = 60.0  # seconds


def _in_notebook() -> bool:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return hasattr(shell, "kernel")


class _Plain(tqdm):
    """Passes each state to `show` as one line, with none of a terminal's control characters."""

    _last = ""

    def show(self, text: str) -> None:
        """Write a line."""
        print(text, file=self.fp, flush=True)

    @staticmethod
    def status_printer(file: Any) -> None:
        return None

    def display(self, msg: str | None = None, pos: int | None = None) -> None:
        text = self.format_meter(**self.format_dict | {"ncols": 0})
        if text != self._last:
            self.show(text)
        self._last = text

    def close(self) -> None:
        if self._last and not self.disable:
            self.display()
        super().close()


class _Notebook(_Plain):
    """Shows an HTML bar, which needs no widgets and is saved with the notebook."""

    _handle: Any = None

    def show(self, text: str) -> None:
        bar = f'<progress value="{self.n}" max="{self.total or 1}"></progress>'
        shown = {"text/plain": text, "text/html": f"{bar} {html.escape(text)}"}
        if self._handle is None:
            self._handle = sys.modules["IPython.display"].display(shown, raw=True, display_id=True)
        else:
            self._handle.update(shown, raw=True)


def progress(title: str, shown: bool, iterable: Any = None, **options: Any) -> tqdm:
    """Return a `tqdm` bar with its `options`. A log gets a line a minute."""
    options |= {"desc": title, "disable": not shown}
    if _in_notebook():
        return _Notebook(iterable, mininterval=0.25, **options)
    if getattr(sys.stderr, "isatty", bool)():
        return tqdm(iterable, **options)
    return _Plain(iterable, mininterval=_LINE_EVERY, miniters=1, **options)


def say(text: str, shown: bool) -> None:
    """Write a line where the bars go."""
    if shown:
        print(text, file=sys.stdout if _in_notebook() else sys.stderr, flush=True)
