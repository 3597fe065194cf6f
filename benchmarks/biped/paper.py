"""The paper's two experiments with each learner: five seeds, or twenty generated courses."""

import argparse
from pathlib import Path

from benchmarks.biped.lean import (
    LEARNERS,
    PAPER_PRESETS,
    REPORTING_SEED,
    courses,
    lab,
    settings,
    show,
)

SEEDS, COURSES = 5, 20

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("cases", choices=["seeds", "courses"])
parser.add_argument("--preset", action="append", choices=PAPER_PRESETS)
parser.add_argument("--learner", action="append", choices=list(LEARNERS))
parser.add_argument("--episodes", type=int, help="default: the preset's")
parser.add_argument("--keep", type=Path, help="a folder in which to keep results, and to resume")
asked = parser.parse_args()
length = {} if asked.episodes is None else {"episodes": asked.episodes}

with lab(asked.keep) as study:
    for preset in asked.preset or PAPER_PRESETS:
        if asked.cases == "seeds":
            cases = [{"seed": seed} for seed in range(SEEDS)]
        else:
            cases = courses(preset, REPORTING_SEED, COURSES)
        for name in asked.learner or LEARNERS:
            runs = [study.learn(settings(preset, LEARNERS[name], length, case)) for case in cases]
            show(f"{preset}, {name}, by episode", runs)
            if (preset, asked.cases) == ("paper-hardware", "seeds"):
                raised = [settings(preset, case, {"course.physical": True}) for case in cases]
                crossings = [
                    [study.walk(params, run[number]["controller"]) for number in (0, -1)]
                    for params, run in zip(raised, runs, strict=True)
                ]
                show("on physical stones: the first controller, then the last", crossings)
