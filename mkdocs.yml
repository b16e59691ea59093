site_name: modeshift
site_description: Predicts travel mode choice, and keeps learning as behaviour changes.
strict: true
use_directory_urls: false # So that the site also opens from a folder.
exclude_docs: |
  *.py
  __pycache__/

theme:
  name: material
  font: false # The pages load nothing from another site.
  features: [content.code.copy, navigation.sections, navigation.footer]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            extensions: [docs/fence_examples.py]
            filters: ["!^_"]
            heading_level: 3
            inherited_members: true
            members_order: source
            merge_init_into_class: true
            preload_modules: [ensemble, service]
            separate_signature: true
            show_bases: false
            show_if_no_docstring: true
            show_root_full_path: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false

nav:
  - Start here: index.md
  - Guides:
      - guides/trip-app.md
      - guides/planner.md
      - guides/operator.md
  - Reference:
      - Calling it:
          - commands.md
          - http-api.md
          - fields.md
          - python.md
          - python-reference.md
          - configuration.md
      - Surveys:
          - your-survey.md
          - survey-files.md
          - replay.md
          - saved-models.md
      - Trips and people:
          - labels.md
          - shares.md
          - travellers.md
          - tours-and-days.md
          - explanations.md
          - minority-modes.md
          - choice-models.md
      - Running the service:
          - operations.md
          - security.md
          - monitoring.md
          - models.md
          - backups.md
          - upgrades.md
          - redis.md
          - storage.md
      - How it works, and how well:
          - method.md
          - results.md
          - performance.md
  - Reproductions:
      - reproductions/index.md
      - reproductions/iebsm.md
      - reproductions/minority-modes.md
      - reproductions/tours.md
      - reproductions/activities.md
      - reproductions/latent-classes.md
  - Glossary: glossary.md
  - Development:
      - architecture.md
