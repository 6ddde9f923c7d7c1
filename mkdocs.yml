site_name: pymc-msp
site_dir: build/site
use_directory_urls: false
hooks: [manual/hooks.py]
extra_css: [css/code.css, css/manual.css]
validation:
  omitted_files: warn
  anchors: warn
markdown_extensions: [attr_list, pymdownx.highlight, pymdownx.superfences]
theme:
  name: readthedocs
  highlightjs: false
  navigation_depth: 2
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
  - Start:
      - pymc-msp: index.md
      - A ten-minute start: examples/start.md
      - Gallery: examples/gallery.md
      - The command and the report: command.md
      - Coming from R: from-r.md
  - Real questions:
      - "Colorado: a map of the 100-year rain": examples/colorado.md
      - "Trentino: warming and the 2003 heat": examples/heat.md
      - "Trentino: joint risk in a catchment": examples/catchment.md
      - "Trentino: curves by duration": examples/durations.md
      - "California: El Niño and winter rain": examples/california.md
      - Getting these data: data.md
  - How to:
      - Read your own files: examples/own_files.md
      - Choose a threshold: thresholds.md
      - Check a fit: checks.md
      - Choose an interval: intervals.md
      - Ask about risk: risk.md
      - Attribution, design life and durations: questions.md
      - Pool sites and map them: examples/hierarchical.md
      - Choose priors: priors.md
      - Write your own PyMC model: examples/own_model.md
      - Write your own family: own-family.md
      - Save a fit: saved-fits.md
  - The method:
      - Models and estimators: method.md
      - The paper's California analysis: california.md
      - The paper's simulation study: simulation-study.md
  - Reference:
      - API: api.md
      - File formats: formats.md
      - Performance: performance.md
      - Architecture: architecture.md
      - Contributing: contributing.md
