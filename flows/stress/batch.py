"""Some of a stress test's trials, in a worker's process."""

from pydantic import TypeAdapter

from flows.stress.trials import Rig, Verdict
from flows.stress.variations import Variation, variations
from flows.workspace.runs import FORMAT_VERSION, Run
from pdl.controller import Controller
from pdl.settings.params import Params
from pdl.storage.files import read_json, write_json

KIND = "stress"
_FILE = "verdicts.json"


def batch_tags(numbers: range) -> dict[str, int]:
    """What tells a batch which trials are its own."""
    return {"first_trial": numbers.start, "trials": len(numbers)}


def run_batch(run: Run, params: Params, controller: Controller) -> None:
    """Run the trials that the run's tags name and their variations, and keep the verdicts."""
    first, count = (run.record["tags"][key] for key in ("first_trial", "trials"))
    rig, numbers = Rig(params, controller), range(first, first + count)
    content = {
        "format_version": FORMAT_VERSION,
        "verdicts": [verdict._asdict() for verdict in rig.verdicts(numbers)],
        "variations": [
            one._asdict() | {"verdict": one.verdict and one.verdict._asdict()}
            for one in variations(rig, numbers)
        ],
    }
    write_json(run.folder / _FILE, content)


def read_batch(run: Run) -> tuple[list[Verdict], list[Variation]]:
    """The verdicts and variations that `run_batch` kept."""
    content = read_json(run.folder / _FILE)
    verdicts = [Verdict(**fields) for fields in content["verdicts"]]
    return verdicts, TypeAdapter(list[Variation]).validate_python(content["variations"])
