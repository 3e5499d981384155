site_name: fastcred
theme:
  name: readthedocs
  highlightjs: false
strict: true
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
markdown_extensions:
  - toc:
      slugify: !!python/name:markdown.extensions.toc.slugify_unicode
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_options:
              warnings: false  # a parameter's type is in the signature
            filters: ["!^_"]
            heading_level: 3
            show_root_heading: true
            show_source: false
            show_bases: false
nav:
  - index.md
  - Start:
      - Tutorial: tutorial.md
  - Data:
      - Policies and claims: policies.md
      - The panel: panel.md
      - Files: files.md
      - Clusters: cluster.md
      - Scheduled jobs: jobs.md
  - Models:
      - Rating factors: tariff.md
      - Evolutionary credibility: evolutionary.md
      - The optimal premium: optimal.md
      - Linear premiums: linear.md
      - Given functions: semilinear.md
      - Classified contracts: classifications.md
      - Trends: trends.md
  - Pricing:
      - Choosing a model: choosing.md
      - Renewals: renewals.md
      - Rating tables: rating-tables.md
  - The solver:
      - The solver: solver.md
      - Thyrion's cars: thyrion-study.md
  - Figures:
      - Accuracy: accuracy.md
      - Benchmarks: benchmarks.md
      - Solver benchmarks: solver-benchmarks.md
  - Look up:
      - Reference: reference.md
      - Glossary: glossary.md
      - Coming from actuar: actuar.md
  - Develop:
      - Architecture: architecture.md
      - Adding a model: adding-a-model.md
