"""Every use of another library's private or low-level parts, by library.

pyproject.toml bounds those libraries to the versions tried, and `tests/hooks` fails if a
hook stops behaving as its docstring says.
"""
