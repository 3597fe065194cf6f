"""The process that owns the control loop and the plant.

The names below are the public interface for writing a plant.
"""

from rt_runner.plants.base import Plant, PlantSetup, Reading

__all__ = ["Plant", "PlantSetup", "Reading"]
