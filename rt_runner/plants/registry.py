"""Find a plant by name."""

from importlib.metadata import entry_points

from pdl.exceptions import InputError
from pdl.plugins import build, load_class
from pdl.settings.schema import nearest
from rt_runner.plants.base import Plant, PlantSetup

ENTRY_POINT_GROUP = "pdl.plants"
_BUILT_IN = {
    "biped/mujoco": "rt_runner.plants.biped_mujoco:MujocoBiped",
    "biped/pinned": "rt_runner.plants.biped_pinned:PinnedBiped",
    "mujoco": "rt_runner.plants.fixed_mujoco:MujocoFixedBase",
    "bridge": "rt_runner.plants.bridge:BridgePlant",
    "ros2": "rt_runner.ros.plant:RosPlant",
}


def plant_class_name(backend: str, system: str) -> str:
    """The class behind `plant.backend`. A name of the form `system/backend` serves one system."""
    if ":" in backend:
        return backend
    if own := _BUILT_IN.get(f"{system}/{backend}"):  # entry points are slow to list
        return own
    known = {entry.name: entry.value for entry in entry_points(group=ENTRY_POINT_GROUP)} | _BUILT_IN
    usable = {name: target for name, target in known.items() if "/" not in name}
    usable |= {n.partition("/")[2]: t for n, t in known.items() if n.startswith(f"{system}/")}
    if backend not in usable:
        raise InputError(
            f"params.yaml: plant.backend: `{backend}` is not one of {sorted(usable)}. "
            + nearest(backend, list(usable))
        )
    return usable[backend]


def plant_class(backend: str, system: str) -> type[Plant]:
    """Import the class behind `plant.backend`."""
    return load_class(plant_class_name(backend, system), Plant, "plant.backend")


def build_plant(setup: PlantSetup) -> Plant:
    """The plant that `setup` asks for."""
    name = plant_class_name(setup.params.backend, setup.system.description["system"])
    return build(name, Plant, "plant.backend", setup)
