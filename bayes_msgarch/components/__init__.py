"""The parts of a model: its mean, variance laws, innovation laws and switching."""
