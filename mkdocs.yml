site_name: mixture-zoo
site_dir: build/site
use_directory_urls: false  # so that it can be read straight from the disk
theme:
  name: material
  font: false
hooks: [tools/site.py]
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
markdown_extensions:
  - pymdownx.arithmatex: {generic: true}
  - pymdownx.superfences
  - toc: {permalink: true}
nav:
  - Home: index.md
  - Tutorials:
      - tutorials/index.md
      - tutorials/01_em_by_hand.md
      - tutorials/02_how_many_groups.md
      - tutorials/03_five_ways.md
      - tutorials/04_topics.md
      - tutorials/05_senate.md
      - tutorials/06_mixed_columns.md
      - tutorials/07_classifiers.md
      - tutorials/08_many_small_groups.md
      - tutorials/09_your_own_model.md
      - tutorials/10_your_own_inference.md
      - tutorials/11_survey.md
  - Guides:
      - which-model.md
      - estimators.md
      - search.md
      - pyro.md
      - data.md
      - texts.md
      - gaussian.md
      - columns.md
      - latent-classes.md
      - constraints.md
      - topics.md
      - classifiers.md
      - validation.md
      - evaluation.md
      - own-inference.md
      - which-method.md
      - diagnostics.md
      - command.md
      - long-fits.md
      - scale.md
      - moving.md
  - Models:
      - models/index.md
      - models/gaussian-mixture.md
      - models/mixture-of-factor-analyzers.md
      - models/student-t-mixture.md
      - models/regression-mixture.md
      - models/hierarchical-gaussian-clustering.md
      - models/refractionation.md
      - models/bernoulli-mixture.md
      - models/poisson-mixture.md
      - models/multinomial-mixture.md
      - models/naive-bayes-mixture.md
      - models/mmnb.md
      - models/dmmnb.md
      - models/dlda.md
      - models/two-way-poisson-mixture.md
      - models/dirichlet-multinomial.md
      - models/correlated-topic-model.md
      - models/gamma-poisson.md
      - models/conditional-gamma-poisson.md
      - models/nmf.md
      - models/plsi.md
  - Results:
      - benchmarks.md
      - papers.md
  - Reference:
      - reference/api.md
      - reference/command.md
      - file-format.md
  - Developing:
      - extending.md
      - kernels.md
      - architecture.md
      - contributing.md
