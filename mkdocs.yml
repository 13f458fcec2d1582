site_name: fuzzyjax
site_description: Clusterwise and fuzzy regression, c-means and c-varieties on JAX
use_directory_urls: false # so that the built pages also open from disk

exclude_docs: "*.py*"

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections]

nav:
  - Home: index.md
  - Models:
      - choosing.md
      - clusterwise.md
      - fuzzy-regression.md
      - varieties.md
      - fuzzy-numbers.md
  - Using them:
      - workflow.md
      - plots.md
      - command.md
      - files.md
      - saved-models.md
      - limits.md
  - The engine:
      - extending.md
      - scaling.md
      - performance.md
      - architecture.md
  - Reference:
      - papers.md
      - api-estimators.md
      - api-engine.md
      - api-tools.md

validation:
  omitted_files: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_section_style: list
            docstring_options:
              warn_missing_types: false
              warn_unknown_params: false
            extensions: [docs/signatures.py]
            filters: ["!^_"]
            heading_level: 3
            line_length: 80
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_root_full_path: false
            show_root_heading: true
            show_source: false
