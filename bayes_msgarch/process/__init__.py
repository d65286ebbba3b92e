"""The model as a stochastic process: simulation, predictive laws and moments."""
