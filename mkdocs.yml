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
hooks: [docs/hooks/notebooks.py, docs/hooks/colours.py]
extra_css: [code.css, site.css]
markdown_extensions:
  - pymdownx.highlight: {pygments_lang_class: true}
  - pymdownx.superfences
nav:
  - Start:
      - Home: index.md
      - Tutorial: notebooks/1-prices-to-forecast.md
      - From R, arch or statsmodels: migrating.md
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
  - Worked examples:
      - notebooks/2-comparing-models.md
      - notebooks/3-priors-and-moments.md
      - notebooks/4-nuts-and-gibbs.md
      - notebooks/5-weekday-volatility.md
      - notebooks/6-backtests-and-panels.md
      - notebooks/7-your-own-pymc-model.md
      - notebooks/8-does-the-vix-drive-the-switch.md
      - notebooks/9-a-risk-desks-day.md
      - notebooks/10-the-days-range.md
      - notebooks/11-a-long-short-book.md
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
  - Measurements:
      - benchmarks.md
      - papers.md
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
