site_name: bayes-msgarch
site_description: Bayesian Markov-switching GARCH for Python
strict: true
theme:
  name: readthedocs
  highlightjs: false
validation:
  omitted_files: warn
  anchors: warn
  unrecognized_links: warn
exclude_docs: |
  methods.py
  __pycache__/
nav:
  - index.md
  - models.md
  - covariates.md
  - priors.md
  - moments.md
  - sampling.md
  - regimes.md
  - comparison.md
  - forecasting.md
  - daily.md
  - files.md
  - migrating.md
  - upgrading.md
  - benchmarks.md
  - papers.md
  - extending.md
  - api.md
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            extensions: [docs/methods.py]
            heading_level: 3
            inherited_members: true
            merge_init_into_class: false
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
