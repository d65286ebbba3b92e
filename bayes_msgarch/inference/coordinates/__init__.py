"""The map between a model's parameters and the unconstrained numbers that samplers move."""
