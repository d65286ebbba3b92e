"""Several assets at once: each has a fit of its own, and the copula joins their one-step PITs."""
