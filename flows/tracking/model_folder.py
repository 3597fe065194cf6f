"""A controller in MLflow's model format.

`mlflow.pyfunc.save_model` writes the same, but first spends over a second on listing the files of
every installed package.
"""

import platform
import shutil
from pathlib import Path

from pdl.storage.files import write_json, write_text

_CONDA, _VIRTUALENV, _REQUIREMENTS = "conda.yaml", "python_env.yaml", "requirements.txt"


def _write_environments(folder: Path, requirement: str) -> None:
    """For each of MLflow's environment managers. JSON is YAML."""
    python = platform.python_version()
    write_text(folder / _REQUIREMENTS, requirement)
    virtualenv = {
        "python": python,
        "build_dependencies": ["pip", "setuptools", "wheel"],
        "dependencies": [f"-r {_REQUIREMENTS}"],
    }
    write_json(folder / _VIRTUALENV, virtualenv)
    conda = {
        "name": "mlflow-env",
        "channels": ["conda-forge"],
        "dependencies": [f"python={python}", "pip", {"pip": [requirement]}],
    }
    write_json(folder / _CONDA, conda)


def write_model(controller: Path, folder: Path) -> None:
    """Write a folder that `mlflow.pyfunc.load_model` opens."""
    import mlflow.models
    import mlflow.pyfunc

    data = f"data/{controller.name}"
    shutil.copytree(controller, folder / data)
    model = mlflow.models.Model()
    mlflow.pyfunc.add_to_model(
        model, "flows.mlflow_model", data, conda_env=_CONDA, python_env=_VIRTUALENV
    )
    model.model_size_bytes = sum(file.stat().st_size for file in controller.iterdir())
    model.save(str(folder / "MLmodel"))
    # pdl is on no package index, so it must not be fetched by name.
    _write_environments(folder, f"mlflow=={mlflow.__version__}")
