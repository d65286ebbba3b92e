"""The scans and their compiled forms. Nothing here knows a model family.

Tables are laid out (row, time), so that passes over time vectorise.
"""
