site_name: mpcsim
strict: true
use_directory_urls: false
exclude_docs: "site_hooks.py"
hooks: [docs/site_hooks.py]
validation: { omitted_files: warn, absolute_links: warn, unrecognized_links: warn, anchors: warn }
theme: { name: readthedocs, highlightjs: false }
extra_css: [site.css]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [., algorithms]
          options:
            docstring_style: numpy
            docstring_options: { warn_missing_types: false }
            show_source: false
            show_bases: false
            show_root_heading: true
            inherited_members: true
            merge_init_into_class: true
            filters: ["!^_"]
nav:
  - index.md
  - Tutorials: [spreadsheet.md, budgets.md, tutorial.md, audit.md]
  - How-to guides: [solving.md, input.md, preferences.md, rules.md, cluster.md, graphs.md, primitives.md]
  - Explanation:
      [model.md, method.md, proofs.md, paper.md, experiments.md, gallery.md, performance.md, alternatives.md]
  - Reference: [reference.md, formats.md, glossary.md, changelog.md, development.md]
