"""Moments and stationarity of a model."""
