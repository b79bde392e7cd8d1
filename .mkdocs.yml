site_name: symrisk
site_description: Computer algebra for actuarial risk theory
use_directory_urls: false  # so that the built site can be read straight from disk

theme:
  name: material
  font: false
  features: [navigation.sections, navigation.footer, toc.follow]

exclude_docs: |
  *.py
  __pycache__/

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - toc: {permalink: true, toc_depth: 3}
  - pymdownx.arithmatex: {generic: true}
  - pymdownx.highlight
  - pymdownx.superfences

extra_css:
  - https://cdn.jsdelivr.net/npm/katex@0.16.47/dist/katex.min.css
  - assets/manual.css
extra_javascript:
  - https://cdn.jsdelivr.net/npm/katex@0.16.47/dist/katex.min.js
  - assets/math.js

hooks: [.mkdocs/tables.py]

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: null
            extensions: [.mkdocs/docstrings.py]
            filters: ["!^_", "!^var$"]
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            show_bases: false
            show_labels: false
            show_root_full_path: false
            show_root_toc_entry: false
            show_source: false

nav:
  - Home: index.md
  - guide.md
  - Tutorials:
      - tutorials/homework.md
      - tutorials/derivation.md
      - tutorials/testing.md
  - Laws:
      - catalogue.md
      - builders.md
      - formulas.md
      - aggregate.md
      - approximations.md
  - Models:
      - measures.md
      - ruin.md
      - processes.md
      - dependence.md
      - Collective model: collective.md
      - simulation.md
  - Tools:
      - plots.md
      - tables.md
      - command-line.md
      - files.md
  - Reference:
      - precision.md
      - limits.md
      - proofs.md
      - performance.md
      - conventions.md
      - vocabulary.md
      - api.md
      - architecture.md
