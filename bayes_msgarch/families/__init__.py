"""The model families. Each only picks its components; see `docs/extending.md`."""
