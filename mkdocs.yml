site_name: gpujobs
site_description: Load patterns, customer segments, feeder peaks and tariffs from smart-meter data
strict: true
use_directory_urls: false
theme:
  name: mkdocs
  highlightjs: false  # it would come from the network
plugins: [search]
hooks: [docs/reference.py]
exclude_docs: |
  *.py
  __pycache__/
markdown_extensions:
  - def_list
  - toc: {permalink: true}
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - index.md
  - tutorial.md
  - Guides:
      - inputs.md
      - plausibility.md
      - lakes.md
      - jobs.md
      - python.md
      - typical.md
      - planning.md
      - detect.md
      - bills.md
      - nightly.md
      - store.md
      - scaling.md
      - slurm.md
      - systems.md
  - Reference:
      - keys.md
      - notices.md
      - reference.md
      - formats.md
      - methods.md
      - glossary.md
  - Evidence:
      - benchmarks.md
      - papers.md
  - architecture.md
