# The manual as a site: `make docs` builds it into build/manual, and `mkdocs serve` shows it.
site_name: Feedermarket
site_dir: build/manual
hooks: [scripts/manual_site.py]

# A broken link or anchor fails the build, and so does a page that the navigation lacks.
strict: true
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false # The default fonts come from another host.
  features:
    - content.code.copy
    - navigation.footer
    - navigation.sections
    - navigation.tabs
    - search.highlight
  palette:
    - media: "(prefers-color-scheme: light)"
      scheme: default
      toggle: {icon: material/weather-night, name: Dark}
    - media: "(prefers-color-scheme: dark)"
      scheme: slate
      toggle: {icon: material/weather-sunny, name: Light}

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences:
      custom_fences:
        - name: mermaid
          class: mermaid
          format: !!python/name:pymdownx.superfences.fence_code_format
  - toc:
      permalink: true
      # The anchors that a git host gives, so that one link serves both.
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}

nav:
  - Home: index.md
  - Getting started:
      - tutorial.md
      - console.md
      - python.md
  - Guides:
      - For analysts:
          - feeders.md
          - wholesale-prices.md
          - forecasts.md
          - reports.md
          - studies.md
      - For the operator:
          - market-day.md
          - calendar.md
          - mistakes.md
          - invoices.md
          - operator-guide.md
          - security.md
      - For participants:
          - participant-guide.md
      - For device makers:
          - openadr.md
      - For developers:
          - architecture.md
          - contributing.md
  - Concepts:
      - how-it-works.md
      - model.md
      - linked-day.md
      - ac-model.md
      - networks.md
      - certificate.md
      - auction.md
      - solver.md
  - Reference:
      - commands.md
      - case-format.md
      - api.md
      - benchmarks.md
      - glossary.md
