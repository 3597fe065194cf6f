"""The order of the stages. Prefect flows and sweep trials both follow it."""

from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple, Protocol

from flows.console import say
from flows.stages.experiment import experiment
from flows.stages.synthesize import synthesize
from flows.workspace.runs import Episode, Run
from pdl.exceptions import LogRejected, PdlError
from pdl.settings.params import Params


class Step(NamedTuple):
    """One stage of one episode. It is done once its output exists."""

    name: str
    episode: Episode
    output: Path
    work: Callable[[], None]


RETRIES = 2


class Caller(Protocol):
    """Runs a named piece of work, and may try again after an unexpected error."""

    def __call__(self, name: str, work: Callable[[], Any], retries: int = RETRIES) -> Any: ...


def directly(name: str, work: Callable[[], Any], retries: int = RETRIES) -> Any:
    """The caller for work that no flow records."""
    return work()


def perform(steps: Iterable[Step], call: Caller) -> None:
    """Run the steps that are not yet done. An experiment is never retried."""
    for step in steps:
        if not step.output.exists():
            say(f"episode {step.episode.number}: {step.name}")
            retries = 0 if step.name == "experiment" else RETRIES
            call(f"{step.name} {step.episode.number}", step.work, retries)


def training_step(
    params: Params, sources: list[Episode], episode: Episode, earlier: Episode | None
) -> Step:
    """Fit `episode`'s estimator to the data of `sources`."""

    def work() -> None:
        from flows.stages.train import train  # seconds of imports

        train(params, sources, episode, earlier)

    return Step("train", episode, episode.fit, work)


def synthesis_step(params: Params, episode: Episode) -> Step:
    """Make `episode`'s controller."""
    return Step("synthesize", episode, episode.controller, lambda: synthesize(params, episode))


def trial_steps(params: Params, episode: Episode, address: str) -> Iterator[Step]:
    """Run `episode`'s controller, and validate the log."""

    def check() -> None:
        from flows.stages.validate import validate  # a second of imports

        try:
            validate(params, episode)
        except LogRejected as error:  # our own runner's log is not the user's bad input
            raise PdlError(str(error)) from None

    yield Step("experiment", episode, episode.log, lambda: experiment(params, episode, address))
    yield Step("validate", episode, episode.dataset, check)


def episode_steps(params: Params, run: Run, number: int, address: str) -> Iterator[Step]:
    """One pass of Algorithm 1."""
    episode = run.episode(number)
    if number:
        yield training_step(params, [run.episode(number - 1)], episode, run.episode(number - 1))
    yield synthesis_step(params, episode)
    yield from trial_steps(params, episode, address)
