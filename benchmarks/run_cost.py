"""Time and memory of `pdl --help`, and of a first `pdl run` with nothing compiled yet."""

import os

from common import measure, workspace

with workspace() as folder:
    os.environ["PDL_CACHE_DIR"] = str(folder / ".pdl" / "cache")
    print(f"pdl --help: {measure(folder, '--help').seconds:.2f} s")
    print(f"pdl run: {measure(folder, 'run')}")
