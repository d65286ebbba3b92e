"""Moments and stationarity of the general model."""
