"""The model in PyMC, its step methods, and the samplers of PyMC and nutpie."""
