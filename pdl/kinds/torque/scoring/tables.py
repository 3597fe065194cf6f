"""What a fit to torques found, and how well it predicts, as tables."""

from pdl.estimators.record import Estimate, EstimatorRecord, JointEstimate
from pdl.evaluation.wording import Figures, Table, amount_text, share_text

_COSTLIEST_ROWS = 8
_NEAR_URDF = 1.25
"""An inertia within this factor of the URDF's has hardly been moved by the data."""


def _with_spread(estimate: Estimate) -> str:
    return f"{round(estimate['value'], 6):.3g} ± {estimate['sd']:.2g}"


def _origin(joint: JointEstimate) -> str:
    """Where an inertia came from. Data can refute the URDF's without fixing another."""
    if joint["determined"]:
        return "data"
    value, given = joint["inertia"]["value"], joint["inertia"]["urdf"]
    return "mostly URDF" if given / _NEAR_URDF <= value <= given * _NEAR_URDF else "data, roughly"


def identified_tables(estimator: EstimatorRecord) -> list[Table]:
    """Each joint's values with one standard deviation. A sliding joint's are in kg and N."""
    rows = [
        [
            joint["joint"],
            f"{_with_spread(joint['inertia'])} ({joint['inertia']['urdf']:.3g})",
            _origin(joint),
            f"{_with_spread(joint['mass'])} ({joint['mass']['urdf']:.3g})",
            *(_with_spread(part) for part in (joint["rotor"], joint["viscous"], joint["coulomb"])),
        ]
        for joint in estimator.get("identified", ())
    ]
    headings = [
        *("joint", "inertia kg m² (URDF)", "from", "mass kg (URDF)"),
        *("rotor kg m²", "viscous N m s", "Coulomb N m"),
    ]
    return [("Identified values, ± one standard deviation", headings, rows)] if rows else []


def error_tables(figures: Figures, data: str) -> list[Table]:
    """Torque error by joint, from a fit's report or a `Score`."""
    if "joints" not in figures:
        return []
    rows = [
        [joint["joint"], *(f"{joint[key]:.3g} {joint['unit']}" for key in ("urdf_rmse", "rmse"))]
        for joint in figures["joints"]
    ]
    rows.append(["all", *(f"{figures[key]:.3g}" for key in ("urdf_torque_rmse", "torque_rmse"))])
    return [(f"Torque error on {data}, RMS", ["joint", "URDF", "fit"], rows)]


def margin_tables(figures: Figures, stated: float | None, data: str) -> list[Table]:
    """Coverage and cost of the least covered and costliest rows of h."""
    barriers = figures.get("barriers", [])
    worst = sorted(barriers, key=lambda row: (row["coverage"] or 0, -row["median_cost"]))
    rows = [
        [
            row["name"],
            "none" if stated is None else share_text(stated),
            share_text(row["coverage"]),
            *(
                amount_text(row[key], row["unit"] or "no unit")
                for key in ("median_cost", "largest_cost")
            ),
        ]
        for row in worst[:_COSTLIEST_ROWS]
    ]
    part = f" ({len(rows)} worst rows of {len(barriers)})" if len(rows) < len(barriers) else ""
    headings = ["barrier", "stated coverage", "measured", "keeps away, median", "at most"]
    return [(f"Margin on {data}{part}", headings, rows)] if rows else []
