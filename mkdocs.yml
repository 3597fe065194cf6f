site_name: pdl
site_description: A safety filter for robots that learns what their model gets wrong
use_directory_urls: false # so that site/index.html also opens with no server
exclude_docs: /tools/

theme:
  name: material
  font: false # the site fetches nothing from other hosts
  icon: {logo: material/robot-industrial}
  features: [navigation.sections, navigation.footer, content.code.copy]
extra_css: [style.css]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Home: index.md
  - Getting started:
      - getting-started/install.md
      - getting-started/own-robot.md
  - Guides:
      - guides/robot.md
      - guides/barriers.md
      - guides/whole-body.md
      - guides/scenes.md
      - guides/servo.md
      - guides/episodes.md
      - guides/import.md
      - guides/check-a-fit.md
      - guides/stress.md
      - guides/own-loop.md
      - guides/ros.md
      - guides/gymnasium.md
      - guides/runner.md
      - guides/bridge.md
      - guides/pipeline.md
      - guides/campaigns.md
      - guides/biped.md
  - How it works:
      - how-it-works/filter.md
      - how-it-works/learning.md
      - how-it-works/guarantees.md
      - how-it-works/results.md
      - how-it-works/paper.md
      - architecture.md
  - Reference:
      - reference/api.md
      - reference/commands.md
      - reference/settings.md
      - reference/formats.md
      - reference/glossary.md
      - upgrading.md
