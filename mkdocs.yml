site_name: psmsift
strict: true
use_directory_urls: false  # so that the site also opens from a folder
exclude_docs: |
  generate.py
  __pycache__/
theme:
  name: readthedocs
  highlightjs: false  # it would be fetched from the network
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - index.md
  - Start:
      - tutorial.md
      - searching.md
      - warnings.md
      - glossary.md
      - upgrading.md
  - Use:
      - engines.md
      - several-inputs.md
      - outputs.md
      - other-programs.md
      - proteins.md
      - cascade.md
      - percolator.md
      - mascot-percolator.md
      - library.md
  - Understand:
      - methods.md
      - features.md
      - error-rates.md
      - benchmark-error-rates.md
      - benchmark-yield.md
      - benchmark-speed.md
      - limits.md
      - references.md
  - Look up:
      - commands.md
      - functions.md
      - architecture.md
