site_name: gwodds
site_description: The odds that a gravitational-wave candidate is astrophysical
site_dir: site
use_directory_urls: false
theme: {name: readthedocs, highlightjs: false}
exclude_docs: "*.py"
validation: {omitted_files: warn, absolute_links: warn, unrecognized_links: warn, anchors: warn}
nav:
  - Quick start: index.md
  - Concepts: concepts.md
  - How to:
      - how-to/score-an-event.md
      - how-to/scan-a-run.md
      - how-to/use-a-cluster.md
      - how-to/measure-sensitivity.md
      - how-to/publish-a-catalogue.md
      - how-to/add-a-glitch-family.md
      - how-to/reproduce-the-paper.md
  - Results: [results.md, warnings.md]
  - Method: [method.md, search.md, evidences.md, populations.md]
  - Evidence for the claims: [validation.md, benchmarks.md]
  - Reference: [configuration.md, commands.md, data.md, outputs.md, api.md, files.md]
  - Contributing: [contributing.md, architecture.md]
