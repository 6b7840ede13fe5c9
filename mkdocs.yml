site_name: pflow
site_description: Fast, exact AC power-system analysis for Python
site_dir: build/site
use_directory_urls: false  # so that the built pages also open from a disk
exclude_docs: |
  /site/*.py
  __pycache__/
hooks: [docs/site/outside_pages.py]

theme:
  name: material
  font: false  # the theme's own fonts come from another host
  palette: {primary: blue grey, accent: blue}
  features: [navigation.sections, navigation.footer, toc.integrate, content.code.copy]
extra: {generator: false}
extra_css: [site/site.css]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - tables
  - pymdownx.highlight: {pygments_lang_class: true}
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}  # the anchors that GitHub gives

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            extensions: [dataclasses, docs/site/entries.py]  # the first gives the second their signatures
            docstring_style: null  # entries.py lays the docstrings out
            heading_level: 3
            show_root_heading: true
            show_root_full_path: true
            show_bases: false
            show_source: false
            show_labels: false
            members_order: source
            filters: ["!^_"]
            merge_init_into_class: true
            separate_signature: true
            line_length: 100

nav:
  - Home: index.md
  - Overview and limits: overview.md
  - Tutorial:
      - first-study.md
  - How to:
      - network.md
      - power-flow.md
      - controls.md
      - screening.md
      - watching.md
      - actions.md
      - scenarios.md
      - voltage-stability.md
      - opf.md
      - secure-opf.md
      - go-competition.md
      - optimal-continuation.md
      - planning.md
      - market.md
      - compare.md
      - report.md
      - command-line.md
      - long-runs.md
      - embedding.md
      - coming-from.md
  - Reference:
      - support.md
      - statuses.md
      - commands.md
      - api-networks.md
      - api-screening.md
      - api-studies.md
      - api-output.md
      - api-adapters.md
      - equipment.md
      - formats.md
      - contingency-files.md
      - study-files.md
      - cases.md
      - glossary.md
  - Explanation:
      - equations.md
      - lanes.md
      - differences.md
      - performance.md
      - sources.md
      - contributing.md
