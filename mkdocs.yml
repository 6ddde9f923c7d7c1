site_name: pymc-msp
site_dir: build/site
theme:
  name: readthedocs
  highlightjs: false
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options: { warn_missing_types: false }
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            heading_level: 3
nav:
  - index.md
  - method.md
  - formats.md
  - thresholds.md
  - intervals.md
  - priors.md
  - checks.md
  - risk.md
  - command.md
  - saved-fits.md
  - from-r.md
  - california.md
  - simulation-study.md
  - performance.md
  - architecture.md
  - api.md
