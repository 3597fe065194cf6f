"""dvc.yaml, which has no loops and so is written for a number of episodes."""

import json

from flows.workspace.root import RESOLVED
from pdl.settings.params import Params

_TEMPLATE = """\
# Written by `pdl pipeline`. Run that again after raising `episodes` or naming another file.
vars:
  - pdl: PATH="$PATH:.venv/bin" pdl
stages:
  # Every setting, with the defaults of those that params.yaml leaves out.
  settings:
    cmd: ${{pdl}} resolve-settings
    deps: [params.yaml]
    outs:
      - {settings}: {{cache: false}}
  synthesize_unlearned:
    cmd: ${{pdl}} stage synthesize 0
    deps: {files}
    params: [{settings}: {unlearned}]
    outs: [pipeline/episode_0/controller]
  experiment:
    foreach: {every}
    do:
      cmd: ${{pdl}} stage experiment ${{item}}
      deps: {experiment_deps}
      params: [{settings}: {experiment}]
      outs:
        # DVC must not delete a real robot's log: it is source data.
        - pipeline/episode_${{item}}/log.parquet: {{persist: true}}
  validate:
    foreach: {every}
    do:
      cmd: ${{pdl}} stage validate ${{item}}
      deps:
        - pipeline/episode_${{item}}/controller
        - pipeline/episode_${{item}}/log.parquet
      params: [{settings}: [dataset]]
      outs: ["pipeline/episode_${{item}}/dataset.parquet"]
{learning}  report:
    cmd: ${{pdl}} stage report {episodes}
    deps:
{datasets}    params: [{settings}: [episodes, tracking]]
    outs: [pipeline/report]
    metrics:
      - pipeline/metrics.json: {{cache: false}}
    plots:
      - pipeline/violation.csv: {{cache: false, x: episode, y: max_violation_m}}
"""

_LEARNING = """\
  train_{n}:
    cmd: ${{pdl}} stage train {n}
    deps: {train_deps}
    params: [{settings}: [seed, episodes, learner, dataset.smoothing]]
    outs: [pipeline/episode_{n}/fit]
  synthesize_{n}:
    cmd: ${{pdl}} stage synthesize {n}
    deps: {synthesis_deps}
    params: [{settings}: {controller}]
    outs: [pipeline/episode_{n}/controller]
"""


def render_pipeline(params: Params) -> str:
    """The text of dvc.yaml."""
    learner_file = params.learner.kind.rpartition(":")[0]
    learning_files = [name for name in params.files() if name == learner_file]
    files = sorted(set(params.files()) - {learner_file})
    controller = ["system", "filter", *params.controller_keys()]
    learning = ""
    for n in range(1, params.episodes + 1):
        names = ["controller", "dataset.parquet", *(["fit"] if n > 1 else [])]
        inputs = [f"pipeline/episode_{n - 1}/{name}" for name in names]
        learning += _LEARNING.format(
            n=n,
            settings=RESOLVED,
            train_deps=json.dumps(inputs + learning_files),
            synthesis_deps=json.dumps([f"pipeline/episode_{n}/fit", *files]),
            controller=json.dumps(controller),
        )
    every = range(params.episodes + 1)
    return _TEMPLATE.format(
        settings=RESOLVED,
        files=json.dumps(files),
        unlearned=json.dumps(["episodes", *controller]),
        every=list(every),
        experiment_deps=json.dumps(["pipeline/episode_${item}/controller", *files]),
        experiment=json.dumps(["seed", "plant", "safety", "runner.tick", *params.task_sections]),
        learning=learning,
        episodes=params.episodes,
        datasets="".join(
            f"      - pipeline/episode_{n}/{name}.parquet\n"
            for n in every
            for name in ("log", "dataset")
        ),
    )
