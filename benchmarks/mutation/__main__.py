"""Mutation testing: change one thing in a copy of the checkout, and see whether a test fails.

Generated mutants of Python files. What follows `--` goes to pytest, and chooses the tests:

    python -m benchmarks.mutation pdl/gym/wrapper.py -- tests/pdl/gym -m "not slow"

They negate comparisons; swap `and` with `or`, `+` with `-`, `any` with `all` and True with False;
and drop an operand, a `not`, a sign, a clip, a min, a max, an abs, a statement or a raise. The
tests first run once unchanged. Each mutant then gets only those that reached its statement, the
likeliest and quickest first, until one fails. `harmless.toml`, beside this file, names the
survivors that change nothing, each with its reason.

`--warm` is many times quicker for short tests: it keeps that first run's process, and changes the
function in a fork of it. What the tests have cached then stays as the unchanged code made it.

Chosen mutants, for the C, are rows of a table beside this file:

    python -m benchmarks.mutation benchmarks/mutation/servo.toml

    tests = ["tests/pdl/kinds/servo"]        # pytest's arguments, for rows that give none

    [[mutation]]
    name = "closing speed is ignored"
    file = "pdl/kinds/servo/filtering/path.c"
    old = "text that is in the file exactly once"
    new = "what replaces it"
    tests = ["FILE::TEST"]                   # optional; each size of robot costs a compilation
    harmless = "why it changes nothing"      # only for a survivor

`--list` runs nothing. `--only REGEX` chooses mutants by name, which begins with their function's.
With `--record FILE`, a later run tries only the survivors that are not marked harmless.
The exit status is 1 if a mutant that is not marked harmless was not caught.
"""

import argparse
import contextlib
import json
import re
import sys
import tempfile
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import pytest

from benchmarks import ROOT
from benchmarks.mutation.mutants import Mutant, chosen, generated, with_probes
from benchmarks.mutation.sandbox import Result, Sandbox, end_descendants
from benchmarks.mutation.warm import WarmSession

CAUGHT, MISSED = ("caught", "hung"), ("survived", "unreached")
SLOWDOWN, GRACE, COMPILING = 4, 20.0, 240.0
"""A mutant has hung after this many times its tests' usual time, and these seconds more."""


def baseline(
    sandbox: Sandbox, arguments: Sequence[str], files: set[str], warm: WarmSession | None
) -> list[Result]:
    """The tests that pass unchanged, with the lines that each reaches in the Python `files`."""
    marks = {file: sandbox.folder / f"marks{count}" for count, file in enumerate(files)}
    with contextlib.ExitStack() as stack:
        for file, path in marks.items():
            source = (sandbox.copy / file).read_text()
            path.write_bytes(bytes(source.count("\n") + 2))
            stack.enter_context(sandbox.changed(file, with_probes(source, path)))
        if warm:
            results = warm.start(arguments, marks)
        else:
            results = sandbox.run(arguments, marks=marks).results
    for result in results:
        if result.outcome == "failed":
            print(f"left out, since it fails unchanged: {result.test}")
    if not (passed := [result for result in results if result.outcome == "passed"]):
        sys.exit(f"No test passes unchanged:\n{sandbox.output()}")
    sandbox.preload()
    return passed


def tests_for(mutant: Mutant, passed: list[Result], catchers: dict[str, int]) -> list[Result]:
    """Those that reach it. `catchers` has the line at which each test last caught a mutant."""

    def cost(result: Result) -> float:
        near = abs(catchers.get(result.test, -sys.maxsize) - mutant.line) <= 3
        return result.seconds / (10 if near else 1)

    if mutant.statement is not None:
        passed = [one for one in passed if mutant.statement in one.reached[mutant.file]]
    return sorted(passed, key=cost)


def judge(
    sandbox: Sandbox, mutant: Mutant, tests: list[Result], warm: WarmSession | None
) -> tuple[str, str]:
    """What became of a mutant, and the test that caught it."""
    if not tests:
        return "unreached", ""
    names, is_c = [result.test for result in tests], mutant.file.endswith(".c")
    files = dict.fromkeys(name.partition("::")[0] for name in names)
    timeout = SLOWDOWN * sum(result.seconds for result in tests) + (COMPILING if is_c else GRACE)
    built = set(sandbox.cache.glob("*.so")) if is_c else None
    with sandbox.changed(mutant.file, mutant.text):
        session = warm.run(mutant, names, timeout) if warm else None
        status, results = session or sandbox.run(["-x", *files], names, timeout=timeout)
    if is_c and "the C compiler failed" in sandbox.output():
        return "unbuilt", ""
    if status == pytest.ExitCode.OK:
        is_unbuilt = is_c and built == set(sandbox.cache.glob("*.so"))
        return "unbuilt" if is_unbuilt else "survived", ""
    if status is None:
        return "hung", ""
    return "caught", next((one.test for one in results if one.outcome == "failed"), "a crash")


def run(
    mutants: list[Mutant], arguments: list[str], record: Path | None, warms: bool
) -> Counter[str]:
    """Judge each mutant, and print those that were not caught."""
    known = json.loads(record.read_text()) if record and record.exists() else {}
    outcomes: Counter[str] = Counter()
    with contextlib.ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="pdl-mutation-"))
        stack.callback(end_descendants)
        sandbox, baselines, catchers = Sandbox(ROOT, Path(folder)), {}, {}
        probed = {mutant.file for mutant in mutants if not mutant.tests}
        kept = WarmSession(sandbox) if warms else None
        for mutant in mutants:
            key, warm = f"{mutant.file} {mutant.name}", None if mutant.tests else kept
            settled = CAUGHT + MISSED if mutant.harmless else CAUGHT
            if key not in known or known[key][0] not in settled:
                if (given := mutant.tests or tuple(arguments)) not in baselines:
                    files = set() if mutant.tests else probed
                    baselines[given] = baseline(sandbox, given, files, warm)
                tests = tests_for(mutant, baselines[given], catchers)
                known[key] = judge(sandbox, mutant, tests, warm)
                catchers[known[key][1]] = mutant.line
                if record:
                    record.write_text(json.dumps(known, indent=1, ensure_ascii=False))
            outcome = known[key][0]
            outcomes["harmless" if outcome in MISSED and mutant.harmless else outcome] += 1
            if outcome != "caught":
                print(f"{outcome:9} {mutant.file}:{mutant.line} {mutant.name}", mutant.harmless)
    return outcomes


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("files", nargs="+", type=Path, help="Python files, or tables")
    parser.add_argument("--list", action="store_true")
    parser.add_argument("--only", default="")
    parser.add_argument("--record", type=Path)
    parser.add_argument("--warm", action="store_true")
    split = sys.argv.index("--") if "--" in sys.argv else len(sys.argv)
    options, arguments = parser.parse_args(sys.argv[1:split]), sys.argv[split + 1 :]
    mutants = []
    for file in options.files:
        if file.suffix == ".toml":
            mutants += chosen(ROOT, file)
        elif arguments or options.list:
            mutants += generated(ROOT, str(file.resolve().relative_to(ROOT)))
        else:
            parser.error("name the tests after `--`")
    mutants = [mutant for mutant in mutants if re.search(options.only, mutant.name)]
    if options.list:
        print(*(f"{one.file}:{one.line} {one.name}" for one in mutants), len(mutants), sep="\n")
        return
    outcomes = run(mutants, arguments, options.record, options.warm)
    print(f"{len(mutants)} mutants:", ", ".join(f"{n} {name}" for name, n in outcomes.items()))
    sys.exit(bool(outcomes.keys() - {*CAUGHT, "harmless"}))


if __name__ == "__main__":
    main()
