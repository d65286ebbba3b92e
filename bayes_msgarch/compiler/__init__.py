"""Turns formulas and graphs into machine code. Nothing here knows any statistics."""
