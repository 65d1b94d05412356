site_name: fieldfree
site_dir: build/site
exclude_docs: write_configuration.py
theme:
  name: material
  font: false
markdown_extensions:
  - pymdownx.superfences:
      custom_fences:
        - name: mermaid
          class: mermaid
          format: !!python/name:pymdownx.superfences.fence_code_format
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_options:
              warn_unknown_params: false  # Pydantic makes a model's parameters from its fields.
            show_root_heading: true
            show_source: false
