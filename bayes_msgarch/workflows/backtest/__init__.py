"""The parts of a backtest: its windows, its result, and the ranking of several."""
