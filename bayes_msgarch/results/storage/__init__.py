"""A fit's files: the saved format, and the export to ArviZ."""
