site_name: orbitbench
site_description: An optimization workbench for spacecraft guidance, where every answer is checked
strict: true
use_directory_urls: false # so that site/index.html opens from the disk
hooks: [docs/site/hooks.py]
extra_css: [site/style.css]
exclude_docs: |
  *.py
  __pycache__/

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false # the site loads nothing from other hosts
  features: [content.code.copy, navigation.footer, navigation.tabs]

markdown_extensions:
  - pymdownx.arithmatex: { generic: true, tex_inline_wrap: ["", ""], tex_block_wrap: ["", ""] }
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 3 }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_section_style: list
            heading_level: 3
            inherited_members: true
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

nav:
  - Start:
      - index.md
      - start.md
  - Guides:
      - guides/compare-solvers.md
      - guides/change-a-model.md
      - guides/your-own-model.md
      - guides/control-problem.md
      - guides/plan-a-correction.md
      - guides/plan-a-campaign.md
      - guides/extend.md
  - Problems:
      - Attitude:
          - problems/gyro.md
          - problems/antenna.md
          - problems/stabilization.md
      - Trajectory correction:
          - problems/impulsive.md
          - problems/weak-thrust.md
          - problems/correction.md
          - problems/correction-in-flight.md
      - Flight plans:
          - problems/refueling.md
          - problems/departure.md
          - problems/lunar-flyby.md
          - problems/correction-rule.md
      - Robots and curves:
          - problems/wave-gait.md
          - problems/free-gait.md
          - problems/waltz.md
          - problems/deviation-spline.md
  - Reference:
      - reference/cli.md
      - reference/python.md
      - reference/models-and-modes.md
      - reference/verdicts.md
      - Your models:
          - reference/modeling.md
          - reference/optimal-control.md
          - reference/phases.md
          - reference/pyomo.md
          - reference/any-model.md
      - reference/solvers.md
      - reference/benchmarks.md
      - reference/comparing-solvers.md
      - reference/files.md
      - reference/architecture.md
  - Measurements:
      - results.md
      - performance.md
  - Notebooks:
      - notebooks/1-tour.md
      - notebooks/2-gyro.md
      - notebooks/3-impulses.md
      - notebooks/4-weak-thrust.md
      - notebooks/5-refueling.md
      - notebooks/6-attitude.md
      - notebooks/7-your-own.md
      - notebooks/8-change-a-model.md
      - notebooks/9-solver-paper.md
      - notebooks/10-launch.md
      - notebooks/11-robots.md
      - notebooks/12-flight-plans.md
