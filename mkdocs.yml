site_name: jaxcs
site_dir: out/site
use_directory_urls: false
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]
extra_css: [style.css]
hooks: [docs/hooks.py]
exclude_docs: hooks.py
markdown_extensions: [tables, pymdownx.highlight, pymdownx.superfences, pymdownx.arithmatex: { generic: true }]
nav:
  - index.md
  - tutorial.md
  - gallery.md
  - Guide: [method.md, systems.md, states.md, chimeras.md, models.md, own-model.md, scaling.md]
  - Reference: [commands.md, python.md, reference.md, files.md]
  - Project: [performance.md, paper.md, architecture.md]
