"""Re-runs of the papers' own studies."""
