"""Fits, estimates and forecasts: what they report, draw and save."""
