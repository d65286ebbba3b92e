"""The Hamilton filter, for variances that depend on at most a few of the latest regimes."""
