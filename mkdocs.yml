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
      - getting-started/tutorial.md
      - getting-started/console.md
      - getting-started/python.md
  - Guides:
      - For analysts:
          - guides/feeders.md
          - guides/wholesale-prices.md
          - guides/forecasts.md
          - guides/reports.md
          - guides/studies.md
      - For the operator:
          - guides/market-day.md
          - guides/calendar.md
          - guides/mistakes.md
          - guides/invoices.md
          - guides/operator-guide.md
          - guides/security.md
      - For participants:
          - guides/participant-guide.md
      - For device makers:
          - guides/openadr.md
      - For developers:
          - architecture.md
          - contributing.md
  - Concepts:
      - concepts/how-it-works.md
      - concepts/model.md
      - concepts/linked-day.md
      - concepts/ac-model.md
      - concepts/networks.md
      - concepts/certificate.md
      - concepts/auction.md
      - concepts/solver.md
  - Reference:
      - reference/commands.md
      - reference/case-format.md
      - reference/api.md
      - reference/benchmarks.md
      - reference/glossary.md
