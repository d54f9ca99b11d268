# `make docs` builds the manual into site/. The pages load nothing from the network, so add no web
# fonts, and no MathJax or Mermaid, which come from there.
site_name: sweep-engine
site_description: Certified optimal-recovery fidelities of quantum codes
use_directory_urls: false  # so that the pages also work when opened as files
exclude_docs: |
  site_tools/

# index.md, tutorial.md and the pages under reference/ are made by the hook.
hooks: [docs/site_tools/hooks.py]
nav:
  - Overview: index.md
  - Start here:
      - The problem: problem.md
      - A first study: study.md
      - Recipes: recipes.md
      - Tutorial notebook: tutorial.md
  - Tasks:
      - Codes and channels: catalogue.md
      - Job files: jobs.md
      - Working in Python: python.md
      - Your own code or noise: own.md
      - Decoders, the worst case and concatenation: beyond.md
      - Finding codes: search.md
      - Results and stores: store.md
      - Comparing and drawing: analysis.md
      - Clusters and GPUs: cluster.md
  - Background:
      - Method: method.md
      - Benchmarks: benchmarks.md
      - Citing and credits: citing.md
      - Contributing: development.md
  - API reference:
      - sweep_engine: reference/sweep_engine.md
      - sweep_engine.codes: reference/codes.md
      - sweep_engine.channels: reference/channels.md

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  features: [navigation.sections, navigation.footer]
extra_css: [style.css]

markdown_extensions:
  - tables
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
            docstring_style: google
            # One entry may explain several arguments, as in "t1, t2: the lifetimes".
            docstring_options: { warn_unknown_params: false, warn_missing_types: false }
            docstring_section_style: list
            extensions: [docs/site_tools/docstrings.py]
            filters: ["!^_"]
            members_order: source
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_source: false
