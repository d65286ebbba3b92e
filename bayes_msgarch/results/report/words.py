"""Models and messages in words that need no knowledge of Python."""

import re

from bayes_msgarch import checks
from bayes_msgarch.data.ranges import EXCESS_RANGE
from bayes_msgarch.spec.specification import Specification

_FOR_PROGRAMMERS = re.compile(r"\w=|In Python|\b(?:min_duration|max_thinning|target_accept)\b")
_FAMILIES = {
    "MSGARCH": "Markov-switching model",
    "MSPGARCH": "Markov-switching periodic GARCH",
    "MSCGARCH": "Markov-switching component GARCH",
    "MSNMGARCH": "Markov-switching normal mixture GARCH",
    "MPARARCH": "mixture of periodic autoregressions with ARCH errors",
    "DMSAR": "double Markov-switching autoregression",
}
_LAWS = {
    "constant": "constant",
    "gjr": "GJR-GARCH",
    "tgarch": "threshold GARCH",
    "normal": "normal",
    "t": "Student-t",
    "ged": "generalised error",
    "skewnormal": "skewed normal",
    "skewt": "skewed Student-t",
    "skewged": "skewed generalised error",
}
_COVARIATES = {"mean_x": "mean", "variance_x": "variance", "transition_x": "chance of a switch"}
TESTS = {
    "ljung_box": "Ljung-Box",
    "ljung_box_squares": "Ljung-Box, on squares",
    "arch_lm": "ARCH-LM",
    "jarque_bera": "Jarque-Bera",
    "kolmogorov_smirnov": "Kolmogorov-Smirnov",
}


def for_readers(message: str) -> str:
    """Drop the sentences and clauses that name an argument."""
    kept = []
    for sentence in re.split(r"(?<=\.) (?=[A-Z])", message):
        clauses = re.split(r"(?=[;:] )", sentence.removesuffix("."))
        plain = next((i for i, one in enumerate(clauses) if _FOR_PROGRAMMERS.search(one)), None)
        if text := "".join(clauses[:plain]):
            kept.append(f"{text}.")
    return " ".join(kept)


def plainly(name: object) -> str:
    """Turn the name of one of the package's own columns into a heading."""
    text = str(name).replace("_", " ")
    return text[:1].upper() + text[1:]


def steps_of(count: int, step: str) -> str:
    """Write a number of days, or whatever the step is."""
    return f"{count:,} {checks.plural(step, count)}"


def _laws(given: object) -> str:
    each = given if isinstance(given, tuple) else (given,)
    names = [_LAWS.get(one, one.upper()) if isinstance(one, str) else "custom" for one in each]
    return " and ".join(dict.fromkeys(names))


def model_in_words(spec: Specification) -> str:
    """Describe a model in one sentence."""
    model, family = spec.model, _FAMILIES.get(type(spec.model).__name__, "custom model")
    parts = [] if spec.regimes == 1 else [f"{spec.regimes} regimes"]
    if family == _FAMILIES["MSGARCH"] and (spec.regimes == 1 or model.switching != "markov"):
        family = "model" if spec.regimes == 1 else "mixture model"
    if spec.mixed:
        parts.append(f"{spec.emissions} components")
    if hasattr(model, "variance"):
        parts.append(f"{_laws(model.variance)} variance")
    measure = (
        "the day's range" if model.measure == EXCESS_RANGE else f"the measure “{model.measure}”"
    )
    extras = {
        "a slow component": model.slow,
        measure: spec.measured,
        f"an autoregression of order {spec.mean.ar_lags}": spec.mean.ar_lags,
        f"a moving average of order {spec.ma_lags}": spec.ma_lags,
        "a premium for volatility": spec.in_mean,
        "seasons": spec.period != 1,
    }
    parts += [text for text, present in extras.items() if present]
    for option, where in _COVARIATES.items():
        parts += [f"“{name}” in the {where}" for name in getattr(model, option)]
    shocks = f"{_laws(model.innovations)} shocks"
    return f"A {family} with {', '.join(parts)}{' and ' if parts else ''}{shocks}."
