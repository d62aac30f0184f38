site_name: cdopricer
site_description: Pricing, calibration and hedging of portfolio credit, in JAX
site_dir: build/site
# So that the site also opens from its files.
use_directory_urls: false
exclude_docs: hooks/

# A page under docs/ that is not listed here fails the build. The hooks list the examples and the reference.
nav:
  - Home: index.md
  - Tutorials:
      - From quotes to profit: tutorial.md
      - Gradients with JAX: tutorial-jax.md
  - Using it:
      - conventions.md
      - desk.md
      - commands.md
      - files.md
      - python.md
  - Tranches and baskets:
      - models.md
      - engines.md
      - calibration.md
      - tranches.md
      - arbitrage-free.md
      - risk.md
      - options.md
  - Loan books and default counts:
      - tail-risk.md
      - latent-factor.md
      - affine-contagion.md
      - cir-filter.md
  - Examples:
      - examples.md
  - Reference:
      - reference.md
  - Look up:
      - formulas.md
      - glossary.md
      - bibliography.md
      - data/README.md
  - How far to trust it:
      - validation.md
      - performance.md
      - limits.md
      - architecture.md

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  # Web fonts would need the network.
  font: false
  palette:
    primary: blue grey
  features: [content.code.copy, navigation.footer, navigation.indexes, search.highlight]
extra_css: [site.css]

markdown_extensions:
  - tables
  - toc:
      permalink: true
      # The anchors that GitHub gives, so that one link serves both.
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}
  - pymdownx.arithmatex:
      generic: true
      inline_syntax: [dollar]
      block_syntax: [dollar]
  - pymdownx.highlight
  - pymdownx.superfences

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_section_style: list
            # Static analysis does not see an equinox module's arguments. A test checks them instead.
            docstring_options: {warn_unknown_params: false, warn_missing_types: false}
            extensions: [docs/hooks/docstrings.py]
            members: false
            show_bases: false
            show_root_toc_entry: false
            show_source: false

hooks:
  - docs/hooks/repository.py
  - docs/hooks/reference.py
  - docs/hooks/mathml.py
