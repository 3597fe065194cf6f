"""Learned controllers on tasks that they never trained on: 100 courses, and another arm motion."""

from benchmarks.common import measure, workspace

MOTION = [
    [-0.6, -1.3, 2.2, -0.2],
    [0.2, -0.4, 0.7, 0.3],
    [-0.4, -0.7, 1.1, -0.4],
    [0.5, 0.1, 0.6, 0.2],
]
LINEAR = ["--set=filter.alpha=30", "--set=filter.alpha_e=30"]
"""With the preset's own braking and adaptation, even the unlearned filter keeps off the wall."""

with workspace() as folder:
    controller = measure(folder, "run", "--json").summary["episodes"][-1]["controller"]
    measure(folder, "course", "generate", "--count", "100", "--seed", "2026")
    print(
        measure(folder, "evaluate", controller, "--courses", "courses", "--json").summary["totals"]
    )

with workspace("arm") as folder:
    trials = measure(folder, "sweep", "--seeds", "5", *LINEAR, "--json").summary["trials"]
    for trial, episode in [(trials[0], 0), *((trial, 2) for trial in trials)]:
        trained = trial["episodes"][episode]
        evaluate = ["evaluate", trained["controller"], f"--set=motion.waypoints={MOTION}", "--json"]
        (unseen,) = measure(folder, *evaluate).summary["episodes"]
        closest = [f"{1000 * e['min_barrier']:.2f} mm, {e['outcome']}" for e in (trained, unseen)]
        print(f"{trial['label']}, episode {episode}: least h {closest[0]}; unseen {closest[1]}")
