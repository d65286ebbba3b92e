"""The grid filter, for a variance that depends on the regime path through one lag."""
