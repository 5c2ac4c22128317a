site_name: fastcross
site_description: Tucker cross approximation and PDE solvers for tensors far too large to store
use_directory_urls: false
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer]
nav:
  - Overview: index.md
  - Tutorial: tutorial.md
  - Gallery: gallery.md
  - Kernels: kernels.md
  - Costly kernels: costly-kernels.md
  - Stored and noisy arrays: arrays.md
  - Grids: grids.md
  - Stencils and solvers: solvers.md
  - Materials: materials.md
  - The error of the grid: refinement.md
  - Equations in time: time.md
  - Fields: fields.md
  - Eigenstates and free space: eigenstates.md
  - Working with a tensor: tensors.md
  - Tensor trains: trains.md
  - Accuracy and limits: accuracy.md
  - The survey of steady problems: surveys/steady.md
  - The survey of eigenstates: surveys/eigenstates.md
  - The survey of equations in time: surveys/time.md
  - The survey of materials: surveys/materials.md
  - The survey of refinement: surveys/refinement.md
  - The survey of tensor trains: surveys/trains.md
  - Performance: performance.md
  - All measurements: measurements.md
  - The paper, reproduced: paper.md
  - API: api.md
  - File format: file-format.md
  - Architecture: architecture.md
markdown_extensions:
  - tables
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            docstring_style: numpy
            docstring_section_style: list
            docstring_options:
              warn_unknown_params: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            heading_level: 3
            members_order: source
validation:
  anchors: warn
