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
  - tutorial.md
  - Test your data:
      - choosing.md
      - p-values.md
      - correction.md
      - data.md
      - r-and-stata.md
      - likelihood.md
  - Simulate:
      - replication.md
      - critical-values.md
      - studies.md
      - python.md
      - extensions.md
      - optimality.md
  - Look up:
      - reference.md
      - paper.md
      - methods.md
      - limits.md
      - performance.md
      - architecture.md
