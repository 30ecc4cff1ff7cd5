# The manual as a site. scripts/docs builds it with Zensical, which reads the settings of MkDocs.
site_name: Nearkin
site_description: A persistent similarity index. State the recall, and get exact distances.
site_dir: target/site
# With the offline plugin, this lets the pages and their search work straight from the folder.
use_directory_urls: false

theme:
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy, search.highlight]

plugins: [search, offline]
markdown_extensions:
  - tables
  - toc: {permalink: true}
  - pymdownx.highlight
  - pymdownx.superfences

validation:
  anchors: warn

nav:
  - index.md
  - first-steps.md
  - Guides:
      - python.md
      - semantic-search.md
      - filters.md
      - frameworks.md
      - text.md
      - images.md
      - autocorrect.md
      - keyword-search.md
      - questions.md
      - serving.md
      - backups.md
      - scaling.md
  - Reference:
      - commands.md
      - command-reference.md
      - python-reference.md
      - http.md
      - inputs.md
      - families.md
      - limits.md
      - errors.md
  - How it works:
      - lsh.md
      - recall.md
      - durability.md
      - architecture.md
      - format.md
      - format-families.md
      - benchmarks.md
