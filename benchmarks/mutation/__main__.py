"""Mutation testing: change one thing in a copy of the checkout, and see whether a test fails.

Generated mutants of Python files. What follows `--` goes to pytest, and chooses the tests:

    python -m benchmarks.mutation pdl/gym/wrapper.py -- tests/pdl/gym -m "not slow"

They negate comparisons; swap `and` with `or`, `+` with `-`, `any` with `all` and True with False;
and drop an operand, a `not`, a sign, a clip, a min, a max, an abs, a statement or a raise. The
tests first run once unchanged. Each mutant then gets only those that reached its statement, the
likeliest and quickest first, until one fails.

Chosen mutants, for the C, are rows of a table beside this file:

    python -m benchmarks.mutation benchmarks/mutation/servo.toml

    tests = ["tests/pdl/filtering/servo"]    # pytest's arguments, for rows that give none

    [[mutation]]
    name = "closing speed is ignored"
    file = "pdl/kinds/servo/filtering/path.c"
    old = "text that is in the file exactly once"
    new = "what replaces it"
    tests = ["FILE::TEST"]                   # optional; each size of robot costs a compilation
    harmless = "why it changes nothing"      # only for a survivor

`--list` runs nothing. `--only REGEX` chooses mutants by name, which begins with their function's.
With `--record FILE`, a later run skips what was caught, and so tries new tests on the survivors.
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
from benchmarks.mutation.sandbox import Result, Sandbox

CAUGHT = ("caught", "hung")
SLOWDOWN, GRACE, COMPILING = 4, 20.0, 240.0
"""A mutant has hung after this many times its tests' usual time, and these seconds more."""


def baseline(sandbox: Sandbox, arguments: Sequence[str], files: set[str]) -> list[Result]:
    """The tests that pass unchanged, with the lines that each reaches in the Python `files`."""
    marks = {file: sandbox.folder / f"marks{count}" for count, file in enumerate(files)}
    with contextlib.ExitStack() as stack:
        for file, path in marks.items():
            source = (sandbox.copy / file).read_text()
            path.write_bytes(bytes(source.count("\n") + 2))
            stack.enter_context(sandbox.changed(file, with_probes(source, path)))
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


def judge(sandbox: Sandbox, mutant: Mutant, tests: list[Result]) -> tuple[str, str]:
    """What became of a mutant, and the test that caught it."""
    if not tests:
        return "unreached", ""
    names, is_c = [result.test for result in tests], mutant.file.endswith(".c")
    files = dict.fromkeys(name.partition("::")[0] for name in names)
    timeout = SLOWDOWN * sum(result.seconds for result in tests) + (COMPILING if is_c else GRACE)
    built = set(sandbox.cache.glob("*.so"))
    with sandbox.changed(mutant.file, mutant.text):
        status, results = sandbox.run(["-x", *files], names, timeout=timeout)
    if "the C compiler failed" in sandbox.output() and is_c:
        return "unbuilt", ""
    if status == pytest.ExitCode.OK:
        is_unbuilt = is_c and built == set(sandbox.cache.glob("*.so"))
        return "unbuilt" if is_unbuilt else "survived", ""
    if status is None:
        return "hung", ""
    return "caught", next((one.test for one in results if one.outcome == "failed"), "a crash")


def run(mutants: list[Mutant], arguments: list[str], record: Path | None) -> Counter[str]:
    """Judge each mutant, and print those that were not caught."""
    known = json.loads(record.read_text()) if record and record.exists() else {}
    outcomes: Counter[str] = Counter()
    with tempfile.TemporaryDirectory(prefix="pdl-mutation-") as folder:
        sandbox, baselines, catchers = Sandbox(ROOT, Path(folder)), {}, {}
        probed = {mutant.file for mutant in mutants if not mutant.tests}
        for mutant in mutants:
            key = f"{mutant.file} {mutant.name}"
            if key not in known or known[key][0] not in CAUGHT:
                if (given := mutant.tests or tuple(arguments)) not in baselines:
                    baselines[given] = baseline(sandbox, given, set() if mutant.tests else probed)
                known[key] = judge(sandbox, mutant, tests_for(mutant, baselines[given], catchers))
                catchers[known[key][1]] = mutant.line
                if record:
                    record.write_text(json.dumps(known, indent=1, ensure_ascii=False))
            outcome = known[key][0]
            outcomes["harmless" if outcome == "survived" and mutant.harmless else outcome] += 1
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
    outcomes = run(mutants, arguments, options.record)
    print(f"{len(mutants)} mutants:", ", ".join(f"{n} {name}" for name, n in outcomes.items()))
    sys.exit(bool(outcomes.keys() - {*CAUGHT, "harmless"}))


if __name__ == "__main__":
    main()
