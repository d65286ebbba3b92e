"""Limits on size, well above real use. Past one, the refusal comes before any long work."""

OBSERVATIONS = 1_000_000
HIDDEN_STATES = 2**16
STATES_BY_TIME = 50_000_000
DRAWS = 1_000_000
DRAWS_BY_TIME = 1_000_000_000
TREE_DEPTH = 15
SIMULATED_VALUES = 100_000_000
ASSETS = 200
ASSETS_BY_TIME = 1_000_000
FILE_BYTES = 200_000_000
FILE_CELLS = 20_000_000
OPTIONS = {
    "regimes": 20,
    "components": 20,
    "ar_lags": 50,
    "ma_lags": 50,
    "arch_lags": 50,
    "garch_lags": 50,
    "period": 1000,
    "depth": 1000,
}


def require(what: str, amount: int, limit: int, remedy: str) -> None:
    """Refuse an amount that is past its limit."""
    if amount > limit:
        raise ValueError(f"{what} is {amount:,}, and the limit is {limit:,}; {remedy}.")


def require_draws(draws: int, observations: int) -> None:
    """Refuse more draws than memory, or a table of their log-likelihoods, should hold."""
    require("The number of draws", draws, DRAWS, "lower draws or chains")
    require("Draws x observations", draws * observations, DRAWS_BY_TIME, "lower draws or chains")
