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
  hooks/
  images/draw.py
hooks: [docs/hooks/notebooks.py, docs/hooks/colours.py]
extra_css: [code.css, site.css]
markdown_extensions:
  - pymdownx.highlight: {pygments_lang_class: true}
  - pymdownx.superfences
nav:
  - Start:
      - Home: index.md
      - From R, arch or statsmodels: migrating.md
  - Tutorials:
      - notebooks/tutorials/prices-to-forecast.md
      - notebooks/tutorials/comparing-models.md
      - notebooks/tutorials/priors-and-moments.md
  - The five papers:
      - notebooks/papers/aliat-hamdi-mspgarch.md
      - notebooks/papers/alemohammad-mscgarch.md
      - notebooks/papers/kandji-misko-msnmgarch.md
      - notebooks/papers/bentarzi-hamdi-mpararch.md
      - notebooks/papers/ghezal-dmsar.md
      - papers.md
  - Questions:
      - reading.md
      - choosing.md
      - measures.md
      - warnings.md
      - regimes.md
      - checking.md
      - risk.md
      - portfolios.md
      - backtests.md
      - daily.md
      - panels.md
      - covariates.md
      - seasons.md
      - levels.md
      - pymc.md
  - How-to notebooks:
      - notebooks/how-tos/a-risk-desks-day.md
      - notebooks/how-tos/the-days-range.md
      - notebooks/how-tos/a-long-short-book.md
      - notebooks/how-tos/backtests-and-panels.md
      - notebooks/how-tos/does-the-vix-drive-the-switch.md
      - notebooks/how-tos/your-own-pymc-model.md
  - Reference:
      - models.md
      - priors.md
      - moments.md
      - sampling.md
      - comparison.md
      - forecasting.md
      - files.md
      - extending.md
      - upgrading.md
      - api.md
      - glossary.md
      - bibliography.md
  - Benchmarks:
      - benchmarks/index.md
      - benchmarks/forecasts.md
      - benchmarks/speed.md
      - benchmarks/convergence.md
      - benchmarks/accuracy.md
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            extensions: [docs/hooks/methods.py, docs/hooks/equations.py, docs/hooks/parameters.py]
            heading_level: 3
            inherited_members: true
            merge_init_into_class: false
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
