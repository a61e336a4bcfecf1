# `make docs` builds the manual into build/site. Any warning, such as a broken link, fails it.
site_name: hantasim
site_description: An individual-based simulator of hantavirus in wild mice
site_dir: build/site
strict: true
use_directory_urls: false  # so that the site opens from a folder, without a server
exclude_docs: |
  *.py
  __pycache__/
hooks: [docs/hooks.py]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false  # web fonts would need a network
  palette: { primary: teal, accent: teal }
  icon: { logo: material/rodent }
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]

extra_css: [tables.css]

extra:
  generator: false

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3
      slugify: !!python/object/apply:pymdownx.slugs.slugify { kwds: { case: lower } }  # as on GitHub

plugins:
  - search:
      separator: '[\s\-_.,:;=()\[\]"/]+'
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            separate_signature: true
            filters: ["!^_"]
            inherited_members: true
            members_order: source
            docstring_section_style: list
            # Pydantic makes the signature of Scenario, so its arguments cannot be seen in the source.
            docstring_options: { warn_missing_types: false, warn_unknown_params: false }

nav:
  - Home: index.md
  - Guide:
      - guide/start.md
      - guide/traps.md
      - guide/movement.md
      - guide/forecast.md
      - guide/control.md
      - guide/effort.md
      - guide/equations.md
  - Reference:
      - reference/install.md
      - reference/captures.md
      - reference/scenarios.md
      - reference/keys.md
      - reference/landscapes.md
      - reference/commands.md
      - reference/results.md
      - reference/api.md
      - reference/r.md
      - reference/viewer.md
      - reference/signatures.md
  - Methods:
      - methods/movement.md
      - methods/density.md
      - methods/survival.md
      - methods/calibration.md
      - methods/study.md
      - methods/forecast.md
      - methods/experiments.md
      - methods/surveys.md
      - methods/model.md
      - methods/mean-field.md
      - methods/pairs.md
      - methods/validation.md
      - methods/performance.md
      - methods/architecture.md
