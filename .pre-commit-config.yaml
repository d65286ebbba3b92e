# These run the project's own tools through uv, so they have the versions that CI has.
repos:
  - repo: local
    hooks:
      - id: ruff-check
        name: ruff check
        entry: uv run ruff check --fix --force-exclude
        language: system
        types_or: [python, jupyter]
      - id: ruff-format
        name: ruff format
        entry: uv run ruff format --force-exclude
        language: system
        types_or: [python, jupyter]
      - id: mypy
        name: mypy
        entry: uv run mypy
        language: system
        files: ^bayes_msgarch/.*\.py$
        pass_filenames: false
      - id: lint-imports
        name: layers
        entry: uv run lint-imports
        language: system
        files: ^bayes_msgarch/.*\.py$
        pass_filenames: false
