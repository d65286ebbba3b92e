"""What the filters of a path-dependent variance have in common."""
