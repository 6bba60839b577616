site_name: dormancy
use_directory_urls: false
exclude_docs: hooks/
hooks: [docs/hooks/reference.py]
extra_css: [site.css]

theme:
  name: material
  font: false  # the site loads nothing from elsewhere
  palette: { primary: teal }
  features: [navigation.sections, navigation.footer, content.code.copy, search.highlight]

markdown_extensions:
  - pymdownx.highlight: { pygments_lang_class: true }
  - pymdownx.superfences
  - attr_list
  - toc: { permalink: true, toc_depth: 3 }

# With --strict, each of these fails the build.
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Start:
      - Overview: index.md
      - install.md
      - ideas.md
      - tutorial.md
      - decisions.md
      - r.md
  - Surveys:
      - data.md
      - verdicts.md
      - life-cycles.md
      - models.md
      - random-effects.md
      - dispersal.md
      - uncertainty.md
      - forecasts.md
      - communities.md
  - Germination:
      - germination.md
      - germination-data.md
  - Buried seeds:
      - burial.md
  - Look up:
      - reference.md
      - python.md
      - commands.md
      - files.md
  - Evidence:
      - limits.md
      - validation.md
      - performance.md
      - architecture.md
