"""Out-of-sample forecasts of real series, against plain GARCH models."""
