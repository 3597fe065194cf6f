"""Read params.yaml."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pdl.exceptions import InputError
from pdl.settings.params import Params
from pdl.settings.schema import override, validate
from pdl.storage.files import check_version
from pdl.storage.text import read_yaml
from pdl.systems.base import BUILT_IN, system_class

FORMAT_VERSION = 1


def make_params(
    values: Mapping[str, Any],
    changes: Mapping[str, Any] | None = None,
    source: object = "params.yaml",
) -> Params:
    """Check settings, after applying dotted-key `changes`. Keys left out take their defaults."""
    values = override(values, changes or {})
    check_version({"format_version": FORMAT_VERSION, **values}, FORMAT_VERSION, source)
    system = values.get("system", "biped")
    if not isinstance(system, str) or (system not in BUILT_IN and ":" not in system):
        raise InputError(f"{source}: system: is {system!r}. It should be biped or arm.")
    return validate(system_class(system).params_class, values, source, list(changes or ()))


def load_params(path: Path, changes: Mapping[str, Any] | None = None) -> Params:
    """Read and check a params.yaml."""
    if not path.exists():
        raise InputError(
            f"{path}: not found. Work in a workspace, or make one with `pdl init DIR`."
        )
    return make_params(read_yaml(path), changes, path)
