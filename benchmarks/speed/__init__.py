"""How long fits, gradients and forecasts take."""
