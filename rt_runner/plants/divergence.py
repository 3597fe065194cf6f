"""The failure that any simulator can end in."""

from pdl.exceptions import PdlError


class SimulationDiverged(PdlError):
    """The simulated state is no longer a number that means anything."""

    def __init__(self, time: float) -> None:
        super().__init__(time)

    def __str__(self) -> str:
        return (
            f"the simulation diverged at t = {self.args[0]:.3f} s. Look for a link with next to "
            "no inertia, or for gains or friction too high for it; plant.rotor_inertia steadies "
            "a light joint."
        )
