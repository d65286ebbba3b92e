"""Names in any script, in a console, a chart and LaTeX."""

import io
import sys

import numpy as np
import pytest
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen
from matplotlib import font_manager
from support import GARCH

import bayes_msgarch as bm
from bayes_msgarch.cli import main
from bayes_msgarch.results.plots import fonts

NAME = "波动"


def test_a_name_that_the_console_cannot_show_stops_nothing(returns, tmp_path, monkeypatch):
    table = returns[:300].to_frame("return").assign(**{NAME: np.sin(np.arange(300.0))})
    table.to_csv(tmp_path / "y.csv")
    monkeypatch.setattr(sys, "stdout", console := io.TextIOWrapper(io.BytesIO(), "cp1252"))
    flags = f"--regimes 1 --mean-x {NAME} --draws 20 --quiet --out {tmp_path}"
    assert main(f"fit {tmp_path / 'y.csv'} {flags}".split()) == 0
    console.flush()
    assert b"Wrote the fit" in console.buffer.getvalue()
    assert NAME in (tmp_path / "summary.txt").read_text(encoding="utf-8")


def font_with(letters, path):
    """Write a font that draws each letter as a triangle."""
    builder, pen, names = FontBuilder(1000), TTGlyphPen(None), [".notdef", "triangle"]
    pen.moveTo((0, 0)), pen.lineTo((500, 700)), pen.lineTo((1000, 0)), pen.closePath()
    builder.setupGlyphOrder(names)
    builder.setupCharacterMap(dict.fromkeys(map(ord, letters), "triangle"))
    builder.setupGlyf(dict.fromkeys(names, pen.glyph()))
    builder.setupHorizontalMetrics(dict.fromkeys(names, (1000, 0)))
    builder.setupHorizontalHeader(ascent=800, descent=-200)
    builder.setupNameTable({"familyName": "Triangles", "styleName": "Regular"})
    builder.setupOS2()
    builder.setupPost()
    builder.save(path)
    return str(path)


@pytest.mark.filterwarnings("error:Glyph")
@pytest.mark.parametrize("installed", [True, False])
def test_a_chart_finds_a_font_or_leaves_the_name_out(installed, returns, tmp_path, monkeypatch):
    paths = [font_with(NAME, tmp_path / "font.ttf")] if installed else []
    monkeypatch.setattr(font_manager, "findSystemFonts", lambda: paths)
    monkeypatch.setattr(fonts, "_fonts_with", fonts._fonts_with.__wrapped__)
    monkeypatch.setattr(font_manager.fontManager, "ttflist", [*font_manager.fontManager.ttflist])
    model, y = bm.MSGARCH(transition_x=NAME), returns[:200].rename(NAME)
    fit = model.fix(y, GARCH | {"transition_coef": np.zeros((2, 2, 1))}, x=y.abs().to_frame())
    for chart in (fit.plot_regimes(), fit.plot_diagnostics(), fit.plot_transitions().figure):
        chart.savefig(io.BytesIO())
    assert (NAME in chart.axes[0].get_title("left")) == installed
