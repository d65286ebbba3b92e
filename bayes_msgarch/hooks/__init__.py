"""Every use of another library's private or low-level parts, in one module for each library.

pyproject.toml bounds those libraries to the versions tried, and `tests/test_hooks.py` fails if a
hook stops behaving as its docstring says.
"""
