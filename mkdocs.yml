site_name: calpha
site_description: Neyman's C(α) tests for unobserved heterogeneity
use_directory_urls: false  # so that site/index.html opens from the disk
theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]
extra_css: [style.css]
hooks: [tools/manual.py]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            heading_level: 3
            separate_signature: true
markdown_extensions:
  - tables
  - pymdownx.highlight
  - pymdownx.superfences
  - pymdownx.arithmatex: {generic: true}
validation:
  anchors: warn
  omitted_files: warn
not_in_nav: results/*
nav:
  - Start: index.md
  - Manual:
      - manual/reproduce.md
      - manual/critical-values.md
      - manual/own-study.md
      - manual/own-data.md
  - Evidence:
      - evidence/replication.md
      - evidence/size.md
      - evidence/verdicts.md
      - evidence/optimality.md
      - evidence/power.md
      - evidence/performance.md
  - Reference:
      - reference/api.md
      - reference/models.md
      - reference/likelihood.md
      - reference/p-values.md
      - reference/correction.md
      - reference/data.md
      - reference/r-and-stata.md
      - reference/studies.md
      - reference/paper.md
      - reference/methods.md
      - reference/limits.md
      - architecture.md
