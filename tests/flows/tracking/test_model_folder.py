import re
from pathlib import Path

import pytest
from helpers import DATA

from flows.tracking.model_folder import write_model
from pdl.storage.text import read_yaml

CONTROLLER = DATA / "v1" / "episode_1" / "controller"


def contents(folder):
    """Without what tells two saves apart, and the versions of the tools that install packages."""
    model = read_yaml(folder / "MLmodel")
    del model["model_uuid"], model["utc_time_created"]
    flavor = {key: value for key, value in model["flavors"]["python_function"].items() if value}
    environments = repr(
        [sorted(read_yaml(folder / name).items()) for name in flavor["env"].values()]
    )
    return (
        model | {"flavors": flavor},
        re.sub(r"(pip|setuptools|wheel)[<=]=[^']*", r"\1", environments),
        (folder / "requirements.txt").read_text(),
        {path.relative_to(folder) for path in folder.rglob("*")},
    )


@pytest.mark.slow
def test_it_is_what_mlflow_would_write():
    import mlflow.pyfunc

    write_model(CONTROLLER, Path("ours"))
    mlflow.pyfunc.save_model(
        "theirs", loader_module="flows.mlflow_model", data_path=str(CONTROLLER), pip_requirements=[]
    )
    assert contents(Path("ours")) == contents(Path("theirs"))
