"""Whether the point clouds of a motion keep coming."""

from pdl.systems.scene import Scene


class Freshness:
    """A cloud's age is counted in the motion's own time, from the first call that saw it."""

    def __init__(self) -> None:
        self._seen: dict[str, tuple[int, float]] = {}
        self.problem: str | None = None
        """Which cloud is too old, if one is."""

    def look(self, scene: Scene, t: float) -> None:
        """Update `problem`. A cloud that was never set has no age."""
        self.problem = None
        for name, cloud in scene.clouds.items():
            updates, since = self._seen.get(name, (0, t))
            if cloud.updates != updates:
                self._seen[name] = cloud.updates, t
            elif t - since > cloud.timeout:
                self.problem = f"the cloud `{name}` is over {cloud.timeout:g} s old"
