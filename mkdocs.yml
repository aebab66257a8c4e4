site_name: laden
site_dir: outputs/manual
use_directory_urls: false  # so that it opens from the disk
strict: true
validation:
  anchors: warn
  omitted_files: warn
  unrecognized_links: warn
hooks: [scripts/_manual.py]
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]
markdown_extensions:
  - tables
  - pymdownx.superfences
  - pymdownx.arithmatex: {generic: true}
  - toc: {permalink: true, toc_depth: 3}
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            docstring_options: {warn_missing_types: false}
            filters: ["!^_", "!^(on_|setup|forward|configure_|transfer_|extra_repr)", "!(_step|_dataloader)$", "^first_step$", "^failed_step$"]
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_attribute_values: false
            show_bases: false
            show_if_no_docstring: true
            show_root_heading: true
            show_root_full_path: false
            show_source: false
nav:
  - index.md
  - tutorial.md
  - Research: [training.md, sweeps.md]
  - Recordings: [data.md, measured.md, physics.md, waves.md]
  - examples/index.md
  - Reference: [configuration.md, api.md, method.md, results.md, architecture.md]
