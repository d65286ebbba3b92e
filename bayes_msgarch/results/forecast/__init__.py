"""`Forecast`: a fit's future, its risk figures and its fan chart."""
