"""Tables for a paper."""

import re
import shutil
import subprocess

import pytest
from support import GARCH, QUIET

import bayes_msgarch as bm


def assert_compiles(text, folder):
    assert not re.search(r"(?<!\\)[_%]", re.sub(r"\$.*?\$", "", text)) and text.isascii()
    if shutil.which("pdflatex"):
        head = r"\documentclass{article}\usepackage{booktabs}\begin{document}"
        (folder / "table.tex").write_text(head + text + r"\end{document}")
        subprocess.run(["pdflatex", "-halt-on-error", "table"], cwd=folder, check=True)


def test_one_fits_table_has_greek_letters(fit, tmp_path):
    text = fit.parameter_table().iloc[1:].to_latex(caption="95% intervals")
    assert r"$\omega$ &" in text and "Long-run volatility" in text
    assert_compiles(text, tmp_path)
    assert r"unconditional\_volatility" in fit.parameter_table().to_latex(escape=True)


@pytest.mark.slow
def test_several_fits_stand_side_by_side_with_their_scores(fit, returns, tmp_path):
    fits = {
        "One & only_1": bm.MSGARCH(1).fit(returns, **QUIET),
        "Two [100%]": fit,
        "ML": bm.MSGARCH(1).estimate(returns, **QUIET),
        "[Given]": bm.MSGARCH().fix(returns, GARCH | {"omega": [1e-7, 0.6]}),
    }
    table, two = bm.parameter_table(fits), "Two [100%]"
    assert table.loc["omega[1]", two] == fit.parameter_table().loc["omega", "Regime 1"]
    assert table.loc["elpd", two].startswith(f"{fit.loo().elpd:,.1f} (")
    evidence = fit.log_evidence(random_seed=0).value
    assert table.loc["Log evidence", two].startswith(f"{evidence:,.1f} (")
    assert list(table.loc["Observations"]) == ["1,500"] * 4 and table.loc["omega[1]", "ML"] == ""
    assert table.loc["BIC", "ML"] == f"{fits['ML'].bic:,.1f}"
    text = table.to_latex()
    assert r"$\omega_{1}$" in text and r"$1.00\times 10^{-7}$" in text and "$1{,}500$" in text
    assert_compiles(text, tmp_path)
    ranking = bm.compare({name: fits[name] for name in list(fits)[:2]})
    assert f"{-ranking['elpd'].iloc[0] % 1000:.1f}$" in ranking.to_latex()
    last = ranking.iloc[1]
    assert (
        f"${last['se']:.1f}$ & ${last['elpd_diff']:.1f}$ & ${last['dse']:.1f}$"
        in ranking.to_latex()
    )
    assert_compiles(ranking.to_latex(), tmp_path)
