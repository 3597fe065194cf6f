"""An eight-trial sweep on one worker and on two."""

from benchmarks.common import measure, workspace

seconds, results = [], []
for workers in ("1", "2"):
    with workspace() as folder:
        sweep = measure(folder, "sweep", "--seeds", "8", "--workers", workers, "--json")
    episodes = [episode for trial in sweep.summary["trials"] for episode in trial["episodes"]]
    results.append([episode | {"log": None, "controller": None} for episode in episodes])
    seconds.append(sweep.seconds)
    print(f"{workers} worker(s): {sweep}")
print(f"speed-up {seconds[0] / seconds[1]:.2f}; same results: {results[0] == results[1]}")
