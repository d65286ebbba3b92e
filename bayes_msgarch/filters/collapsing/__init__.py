"""The collapsing filter, for variances that depend on the whole path of regimes."""
