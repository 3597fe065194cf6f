# Written by `pdl pipeline`. Run that again after raising `episodes` or naming another file.
vars:
  - pdl: PATH="$PATH:.venv/bin" pdl
stages:
  # Every setting, with the defaults of those that params.yaml leaves out.
  settings:
    cmd: ${pdl} resolve-settings
    deps: [params.yaml]
    outs:
      - pipeline/settings.json: {cache: false}
  synthesize_unlearned:
    cmd: ${pdl} stage synthesize 0
    deps: []
    params: [pipeline/settings.json: ["episodes", "system", "filter", "robot", "gait", "barrier", "course.stone_width"]]
    outs: [pipeline/episode_0/controller]
  experiment:
    foreach: [0, 1, 2, 3]
    do:
      cmd: ${pdl} stage experiment ${item}
      deps: ["pipeline/episode_${item}/controller"]
      params: [pipeline/settings.json: ["seed", "plant", "safety", "runner.tick", "course"]]
      outs:
        # DVC must not delete a real robot's log: it is source data.
        - pipeline/episode_${item}/log.parquet: {persist: true}
  validate:
    foreach: [0, 1, 2, 3]
    do:
      cmd: ${pdl} stage validate ${item}
      deps:
        - pipeline/episode_${item}/controller
        - pipeline/episode_${item}/log.parquet
      params: [pipeline/settings.json: [dataset]]
      outs: ["pipeline/episode_${item}/dataset.parquet"]
  train_1:
    cmd: ${pdl} stage train 1
    deps: ["pipeline/episode_0/controller", "pipeline/episode_0/dataset.parquet"]
    params: [pipeline/settings.json: [seed, episodes, learner, dataset.smoothing]]
    outs: [pipeline/episode_1/fit]
  synthesize_1:
    cmd: ${pdl} stage synthesize 1
    deps: ["pipeline/episode_1/fit"]
    params: [pipeline/settings.json: ["system", "filter", "robot", "gait", "barrier", "course.stone_width"]]
    outs: [pipeline/episode_1/controller]
  train_2:
    cmd: ${pdl} stage train 2
    deps: ["pipeline/episode_1/controller", "pipeline/episode_1/dataset.parquet", "pipeline/episode_1/fit"]
    params: [pipeline/settings.json: [seed, episodes, learner, dataset.smoothing]]
    outs: [pipeline/episode_2/fit]
  synthesize_2:
    cmd: ${pdl} stage synthesize 2
    deps: ["pipeline/episode_2/fit"]
    params: [pipeline/settings.json: ["system", "filter", "robot", "gait", "barrier", "course.stone_width"]]
    outs: [pipeline/episode_2/controller]
  train_3:
    cmd: ${pdl} stage train 3
    deps: ["pipeline/episode_2/controller", "pipeline/episode_2/dataset.parquet", "pipeline/episode_2/fit"]
    params: [pipeline/settings.json: [seed, episodes, learner, dataset.smoothing]]
    outs: [pipeline/episode_3/fit]
  synthesize_3:
    cmd: ${pdl} stage synthesize 3
    deps: ["pipeline/episode_3/fit"]
    params: [pipeline/settings.json: ["system", "filter", "robot", "gait", "barrier", "course.stone_width"]]
    outs: [pipeline/episode_3/controller]
  report:
    cmd: ${pdl} stage report 3
    deps:
      - pipeline/episode_0/log.parquet
      - pipeline/episode_0/dataset.parquet
      - pipeline/episode_1/log.parquet
      - pipeline/episode_1/dataset.parquet
      - pipeline/episode_2/log.parquet
      - pipeline/episode_2/dataset.parquet
      - pipeline/episode_3/log.parquet
      - pipeline/episode_3/dataset.parquet
    params: [pipeline/settings.json: [episodes, tracking]]
    outs: [pipeline/report]
    metrics:
      - pipeline/metrics.json: {cache: false}
    plots:
      - pipeline/violation.csv: {cache: false, x: episode, y: max_violation_m}
