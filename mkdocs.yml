site_name: fastdeblur
site_dir: build/site
strict: true
validation:
  omitted_files: warn
  anchors: warn
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]
markdown_extensions:
  - pymdownx.superfences
  - pymdownx.snippets:
      check_paths: true
  - toc:
      permalink: true
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options: {warn_unknown_params: false}
            show_root_heading: true
            show_source: false
            heading_level: 3
nav:
  - index.md
  - restore.md
  - gallery.md
  - Restoring:
      - choosing.md
      - beams.md
      - psfs.md
      - adaptive.md
      - constraints.md
      - combine.md
      - bands.md
      - sphere.md
      - skimage.md
      - napari.md
  - Files and scale:
      - command.md
      - files.md
      - batches.md
      - tiles.md
  - Reference:
      - api.md
      - reference.md
      - warnings.md
      - solvers.md
      - performance.md
      - score.md
      - paper.md
      - architecture.md
