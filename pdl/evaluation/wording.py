"""An experiment's figures in words: each in its own unit, and none that was not measured."""

from collections.abc import Mapping, Sequence
from typing import Any

from pdl.data.headers import MIXED_UNITS, NO_UNIT

Figures = Mapping[str, Any]
"""An experiment's `Metrics` or a record that includes them, a fit's report, or a score."""

Table = tuple[str, Sequence[str], Sequence[Sequence[object]]]
"""A title, the headings and the rows."""

ABSENT = "–"
_NAMES_SHOWN = 3


def display_unit(unit: str) -> tuple[float, str]:
    """The factor to the unit that people read, and that unit."""
    return (100.0, "cm") if unit == "m" else (1.0, unit)


def amount_text(value: float, unit: str) -> str:
    """Such as `6.70 cm` or `0.765 rad/s`."""
    if unit == MIXED_UNITS:
        return f"{value:.3g} (in its barrier's unit)"
    if unit == NO_UNIT:
        return f"{value:.3g} ({unit})"
    factor, shown = display_unit(unit)
    decimals = 2 if shown == "cm" else 3
    return f"{factor * value:.{decimals}f} {shown}"


def listed(names: list[str]) -> str:
    """The first few names, and how many more there are."""
    more = len(names) - _NAMES_SHOWN
    return ", ".join(names[:_NAMES_SHOWN]) + (f" and {more} more" if more > 0 else "")


def never_active(figures: Figures) -> bool:
    """Whether the filter was on, and changed no input."""
    return bool(figures["filter_enabled"] and figures["ticks"] and not figures["active_ticks"])


def amounts_text(violations: Mapping[str, float]) -> str:
    """A violation in each unit."""
    amounts = [amount_text(value, unit) for unit, value in violations.items()]
    return ", ".join(amounts) or "not measured"


def violation_text(figures: Figures) -> str:
    """The worst violation in each unit, marked if it cannot be taken at face value."""
    text = amounts_text(figures["violations"])
    if figures["violations"] and figures["missing_ticks"]:
        text += " (data missing)"
    return text + (" (filter never active)" if never_active(figures) else "")


def slip_text(figures: Figures) -> str:
    """The slip, if the plant could tell."""
    return f"{1000 * figures['max_slip_m']:.1f} mm" if figures["slip_measured"] else ABSENT


def crossed_barriers(figures: Figures) -> list[str]:
    """The name of the row that was crossed the farthest, in each unit."""
    crossed = [row for row in figures["barriers"] if row["min"] is not None and row["min"] < 0]
    worst_last = sorted(crossed, key=lambda row: -row["min"])
    by_unit = {row["unit"]: row["name"] for row in worst_last}
    return [by_unit[unit] for unit in figures["violations"] if unit in by_unit]


def mesh_text(figures: Figures) -> str:
    """How near the true meshes came, or how deep they touched."""
    if "meshes" not in figures:
        return ABSENT
    clearance = figures["mesh_clearance_m"]
    if clearance <= 0:
        return f"touched, {amount_text(figures['mesh_violation_m'], 'm')} deep"
    return f"{'' if figures['meshes'] else 'over '}{amount_text(clearance, 'm')} clear"


def mesh_name(name: str, figures: Figures) -> str:
    """The name of a distance between meshes, marked if it is of two links that have no row of h."""
    rows = [set(row["name"].split()) for row in figures["barriers"]]
    unguarded = "self_collision" in name.split() and set(name.split()) not in rows
    return f"{name} (measured, but not guarded)" if unguarded else name


def screening_caution(causes: list[str]) -> list[str]:
    """One sentence for a controller that failed screening; none for any other."""
    sentence = f"the controller failed screening, and may not move a robot: {'; '.join(causes)}"
    return [sentence] if causes else []


def cautions(figures: Figures) -> list[str]:
    """What a reader must know before trusting these figures."""
    found = screening_caution(figures.get("screening", []))
    if not figures["ticks"]:
        found.append("the experiment has no ticks, so nothing was measured")
    elif not figures["violations"]:
        found.append("the experiment ended before a violation could be measured")
    if missing := figures["missing_ticks"]:
        found.append(
            f"{missing} of {figures['ticks']} ticks have no finite value of "
            f"{listed(figures['missing_columns'])}, so the violation may be larger"
        )
    if touched := [row["name"] for row in figures.get("meshes", ()) if row["distance_m"] <= 0]:
        found.append(f"the true meshes touched: {listed(touched)}")
    if "mesh_error" in figures:
        found.append(f"the true meshes were not measured: {figures['mesh_error'].rstrip('.')}")
    if never_active(figures):
        found.append("the filter was never active, so this motion says nothing of its safety")
    return found


def measured_numbers(figures: Figures) -> dict[str, float]:
    """The numbers to chart or track: none that is a placeholder, and `_m` only for metres.

    Each unit's violation is there under its own name, such as `max_violation_rad_s`.
    """
    numbers = {key: value for key, value in figures.items() if isinstance(value, int | float)}
    unmeasured = ["max_violation_m"]
    if not figures["slip_measured"]:
        unmeasured.append("max_slip_m")
    if not figures["rms_torque_nm"]:  # there were no ticks, or the robot takes no torques
        unmeasured.append("rms_torque_nm")
    if path_unit(figures) != "m":
        unmeasured += ["max_path_violation_m", "pssf_bound_m"]
    for key in unmeasured:
        numbers.pop(key, None)
    for unit, value in figures["violations"].items():
        numbers[f"max_violation_{unit.replace('/', '_').replace(' ', '_')}"] = value
    return numbers


def path_unit(figures: Figures) -> str | None:
    """The unit of figures that are taken over all rows of h. None if no h was measured."""
    if figures["min_barrier"] is None:
        return None
    units = {row["unit"] for row in figures["barriers"]} or set(figures["violations"])
    return units.pop() if len(units) == 1 else MIXED_UNITS


def share_text(value: float | None) -> str:
    """A share, such as a coverage."""
    return ABSENT if value is None else f"{value:.2f}"
