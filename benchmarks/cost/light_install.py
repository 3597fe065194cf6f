"""Install ./light into a new environment of each given Python, use it there, and give its size.

    python -m benchmarks.cost.light_install python3.11 python3.12 python3.13
    python -m benchmarks.cost.light_install --oldest python3.11 python3.12

`--oldest` takes each dependency at the lower bound that light/pyproject.toml claims.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

ROOT = Path(__file__).parents[2]
HEAVY = {"torch", "prefect", "mlflow", "dvc", "pandas"}


def call(*command: str | Path, folder: Path) -> str:
    """Run a command that must succeed, and that can import nothing from this checkout."""
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"{' '.join(map(str, command))} failed:\n{done.stdout}{done.stderr}")
    return done.stdout


def lower_bounds() -> list[str]:
    project = tomllib.loads((ROOT / "light/pyproject.toml").read_text())["project"]
    return [line.partition(",")[0].replace(">=", "==") for line in project["dependencies"]]


def try_install(interpreter: str, pins: list[str], folder: Path) -> str:
    call(interpreter, "-m", "venv", "env", folder=folder)
    python = folder / "env/bin/python"
    call(python, "-m", "pip", "install", ROOT / "light", *pins, folder=folder)
    call(python, "-m", "pip", "check", folder=folder)
    listed = json.loads(call(python, "-m", "pip", "list", "--format=json", folder=folder))
    versions = {package["name"].lower(): package["version"] for package in listed}
    if found := HEAVY & set(versions):
        sys.exit(f"the light install holds {sorted(found)}")
    megabytes = call("du", "-sm", "env", folder=folder).split()[0]
    call(python, "-P", Path(__file__).with_name("light_use.py"), folder=folder)
    return (
        f"{call(python, '--version', folder=folder).strip()}, NumPy {versions['numpy']}: "
        f"{len(versions)} packages with pip, {megabytes} MB. Every check passed."
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("interpreters", nargs="*", default=[sys.executable])
    parser.add_argument("--oldest", action="store_true")
    arguments = parser.parse_args()
    for interpreter in arguments.interpreters:
        with tempfile.TemporaryDirectory() as scratch:
            pins = lower_bounds() if arguments.oldest else []
            print(try_install(interpreter, pins, Path(scratch)), flush=True)
