"""A model's components put together, with the user's priors and values."""
