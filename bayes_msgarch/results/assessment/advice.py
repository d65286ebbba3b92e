"""What a rejected test of the residuals means, and what this model has yet to try."""

from bayes_msgarch.spec.specification import Specification

_ASYMMETRIC = ("gjr", "tgarch", "egarch")


def _untried(model: object, option: str, candidates: tuple[str, ...]) -> str:
    """Suggest those values of an option that not all of the model's regimes have already."""
    own = getattr(model, option, ())
    used = set(own if isinstance(own, tuple) else [own])
    names = " or ".join(repr(one) for one in candidates if used != {one})
    return f"try {option}={names}"


def _other_variance(model: object, candidates: tuple[str, ...]) -> str:
    if hasattr(model, "variance"):
        return _untried(model, "variance", candidates)
    return f"try MSGARCH with variance={candidates[0]!r}"


def _more_lags(spec: Specification) -> str:
    if lags := spec.mean.ar_lags:
        return f"the model's autoregression of order {lags} leaves some of that, so raise its order"
    return "try ar_lags=1" if hasattr(spec.model, "ar_lags") else "give the mean a lag"


def _other_innovations(spec: Specification) -> str:
    if spec.mixed and spec.model.innovations == "normal":
        return "try more components, or MSGARCH with innovations='skewt'"
    return _untried(spec.model, "innovations", ("skewt", "skewged"))


def meanings(spec: Specification) -> dict[str, str]:
    """Return what it means if each test rejects."""
    remembering = _ASYMMETRIC if spec.variance.state_lags else ("garch", "gjr")
    clustering = "volatility does not cluster as the model says"
    clustering += f"; {_other_variance(spec.model, remembering)}"
    variance, innovations = _other_variance(spec.model, _ASYMMETRIC), _other_innovations(spec)
    return {
        "ljung_box": f"values can be foreseen from earlier ones; {_more_lags(spec)}",
        "ljung_box_squares": clustering,
        "arch_lm": clustering,
        "sign_bias": f"falls and rises do not move volatility as the model says; {variance}",
        "negative_size_bias": "the response to large falls is wrong",
        "positive_size_bias": "the response to large rises is wrong",
        "joint_bias": f"news does not move volatility as the model says; {variance}",
        "jarque_bera": f"the tails or the skew are wrong; {innovations}",
        "kolmogorov_smirnov": f"the centre of the distribution has the wrong shape; {innovations}",
    }


def seasonal_meanings(period: int | str) -> dict[str, str]:
    """Likewise for the tests of periodicity."""
    return {
        "mean": f"the mean has seasons; try MPARARCH or DMSAR with period={period!r}",
        "variance": f"the variance has seasons; try MSPGARCH with period={period!r}",
    }
