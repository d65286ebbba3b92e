"""The package's own samplers: NUTS with jumps between modes, and Gibbs."""
