"""Scalar arithmetic, traced once and then written out as code that kernels inline."""
