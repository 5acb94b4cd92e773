# `make docs` builds the site. With --strict, each warning here is an error.
site_name: lmmcore
site_dir: build/site
use_directory_urls: false  # so that it opens from a folder
exclude_docs: /site/
theme:
  name: readthedocs
  highlightjs: false  # it would be fetched
extra_css: [site.css]
validation:
  omitted_files: info
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
hooks: [docs/site/hooks.py]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [python]
          options:
            extensions: [docs/site/hooks.py:InheritedArguments]
            docstring_options: {warnings: false}
            docstring_section_style: list
            filters: ["!^_"]
            heading_level: 3
            merge_init_into_class: true
            separate_signature: true
            show_root_heading: true
            show_source: false
