"""`Fit` and `Estimate`, and the methods by which they describe their sample."""
