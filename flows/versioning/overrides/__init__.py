"""The Hydra `config_module` of a workspace. `dvc exp run` imports it before it applies `-S`."""

from hydra.core.config_store import ConfigStore

from flows.versioning.settings import spell_out
from flows.workspace.root import PARAMS

if PARAMS.is_file():
    ConfigStore.instance().store("config", spell_out())
