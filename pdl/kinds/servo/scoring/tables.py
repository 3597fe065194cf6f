"""What a fit to servos found, and how well it predicts, as tables."""

from collections.abc import Sequence

from pdl.estimators.record import EstimatorRecord, ServoEstimate
from pdl.evaluation.wording import Figures, Table, share_text


def _servo_origin(servo: ServoEstimate, servos: Sequence[ServoEstimate]) -> str:
    if servo["determined"]:
        return "data"
    return "the other joints" if any(other["determined"] for other in servos) else "not learned"


def servo_tables(estimator: EstimatorRecord, figures: Figures, data: str) -> list[Table]:
    """Each servo's errors, from a fit's report or a `ServoScore`, and what was learned of it."""
    errors = [
        [
            servo["joint"],
            *(f"{1000 * servo[key]:.3g} m{servo['unit']}" for key in ("perfect_rmse", "rmse")),
            share_text(estimator.get("coverage")),
            share_text(servo["coverage"]),
        ]
        for servo in figures.get("servos", ())
    ]
    learned = []
    for servo in estimator.get("servos", ()):
        values, unit = servo["values"], servo["unit"]
        at_speed = values["error_at_rest"] + values["error_per_speed"]
        learned.append(
            [
                servo["joint"],
                _servo_origin(servo, estimator["servos"]),
                *(
                    f"{1000 * seconds:.1f}"
                    for seconds in (values["delay"], values["lag"], values["inertia"] ** 0.5)
                ),
                f"{values['gain']:.3f}",
                *(f"{1000 * margin:.2f} m{unit}" for margin in (values["error_at_rest"], at_speed)),
            ]
        )
    compared = ["joint", "perfect tracking", "fit", "stated coverage", "measured"]
    response = [
        "joint",
        "from",
        "delay ms",
        "lag ms",
        "response time ms",
        "gain",
        "margin at rest",
        "at 1 rad/s",
    ]
    tables: list[Table] = [
        (f"Position error on {data}, RMS", compared, errors),
        ("Servos", response, learned),
    ]
    return [table for table in tables if table[-1]]
