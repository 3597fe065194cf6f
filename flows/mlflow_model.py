"""A controller as an MLflow model, with no pickle: `mlflow.pyfunc.load_model` lands here."""

from typing import Any

import numpy as np

from pdl.arrays import Array
from pdl.controller import load_controller


class FilterModel:
    """Maps rows of [x, u_nominal, context] to rows of safe inputs."""

    def __init__(self, folder: str) -> None:
        self.controller = load_controller(folder)

    def predict(self, model_input: Any, params: Any = None) -> Array:
        model = self.controller.system.model
        cuts = [2 * model.nq, 2 * model.nq + model.nu]
        rows = np.atleast_2d(np.asarray(model_input, dtype=float))
        return np.array([self.controller.filter(*np.split(row, cuts)) for row in rows])


def _load_pyfunc(folder: str) -> FilterModel:
    return FilterModel(folder)
