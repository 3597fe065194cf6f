"""DVC can neither watch nor set a key that params.yaml leaves out, so it is shown every key.

Stages watch `RESOLVED`. For `dvc exp run`, Hydra writes every key over params.yaml, and the first
stage then puts the user's own text back, with the changes in it.
"""

import io
from pathlib import Path
from typing import Any

from omegaconf import OmegaConf
from ruamel.yaml import YAML

from flows.workspace.root import PARAMS, RESOLVED, make_state
from pdl.exceptions import InputError
from pdl.storage.files import write_json, write_text
from pdl.storage.text import MAX_YAML_BYTES, read_text, read_yaml
from pdl.systems.loading import load_params

_KEPT = "params-before-dvc.yaml"


def _every_key(path: Path) -> dict[str, Any]:
    try:
        return load_params(path).model_dump()
    except InputError:  # `-S` may be about to mend it
        return read_yaml(path)


def _is_hydras_text() -> bool:
    """Whether params.yaml is as Hydra writes it, and the user's own text is kept."""
    dumped = OmegaConf.to_yaml(OmegaConf.create(read_yaml(PARAMS)))
    return (make_state() / _KEPT).exists() and read_text(PARAMS, MAX_YAML_BYTES) == dumped


def spell_out() -> dict[str, Any]:
    """Keep the user's text, and give the settings with their defaults."""
    if not _is_hydras_text():
        write_text(make_state() / _KEPT, read_text(PARAMS, MAX_YAML_BYTES))
    return _every_key(PARAMS)


def _apply_changes(written: dict[str, Any], old: dict[str, Any], new: dict[str, Any]) -> None:
    for key in written.keys() - new.keys():
        del written[key]
    for key, value in new.items():
        if key in old and value == old[key]:
            continue
        if isinstance(value, dict) and isinstance(old.get(key), dict):
            written[key] = written.get(key) or {}
            _apply_changes(written[key], old[key], value)
        else:
            written[key] = value


def _restore_text(kept: Path) -> None:
    yaml, text = YAML(), io.StringIO()
    yaml.indent(sequence=4, offset=2)
    yaml.width, yaml.preserve_quotes = MAX_YAML_BYTES, True
    written = yaml.load(read_text(kept, MAX_YAML_BYTES))
    _apply_changes(written, _every_key(kept), read_yaml(PARAMS))
    yaml.dump(written, text)
    write_text(PARAMS, text.getvalue())


def resolve() -> None:
    """The first stage of dvc.yaml."""
    if _is_hydras_text():
        _restore_text(make_state() / _KEPT)
    write_json(RESOLVED, load_params(PARAMS).model_dump())
