"""The cost of a campaign's episode 5 and episode 50, in a campaign that never stops learning."""

from benchmarks.common import measure, workspace

# Without its safeguards the arm always grazes the wall, so a target of zero is never met.
ENDLESS = ["campaign.target=0", "campaign.tolerance=0.001", "learner.safeguards=never"]
ENDLESS += ["filter.alpha=30", "filter.alpha_e=30"]

with workspace("arm") as folder:
    step = ["campaign", "step", "--json", *(f"--set={change}" for change in ENDLESS)]
    costs = []
    for skipped in (5, 44):
        measure(folder, *step, "--episodes", str(skipped))
        costs.append(cost := measure(folder, *step))
        history = cost.summary["episodes"]
        fits = sum(entry["role"] == "candidate" for entry in history)
        print(f"episode {history[-1]['episode']} ({history[-1]['role']}, fit {fits}): {cost}")
early, late = costs
print(f"time × {late.seconds / early.seconds:.2f}, memory × {late.peak_mb / early.peak_mb:.2f}")
