"""The `stress` section: hostile trials in simulation."""

from pydantic import Field

from pdl.settings.schema import NonNegative, Positive, Section


class StressParams(Section):
    seconds: float = Field(2.0, gt=0, le=60, description="s in each trial")
    tolerance: Positive = Field(0.001, description="m or rad past a barrier that still holds")
    speed_tolerance: Positive = Field(0.1, description="rad/s or m/s past a speed barrier")
    mass: float = Field(0.03, ge=0, lt=1, description="± share by which each link's mass varies")
    motor_gain: float = Field(0.02, ge=0, lt=1, description="± share by which each gain varies")
    friction: float = Field(0.2, ge=0, le=1, description="± share of the plant's friction")
    payload: NonNegative = Field(0.0, description="kg, the most that is added at the last link")
    delay: float = Field(0.0, ge=0, le=0.05, description="s, the most that is added to the plant's")
    obstacle_speed: float = Field(
        0.5, ge=0, le=10, description="m/s at which named spheres pass the robot; 0 leaves them"
    )
    blocked: float = Field(1.0, ge=0, le=60, description="s, the longest that a joint is blocked")
    missed_calls: int = Field(3, ge=0, le=1000, description="the most calls missed in a row")
    target_noise: float = Field(
        0.01, ge=0, le=1, description="rad or m, the deviation of a noisy harmless target"
    )
    swing: float = Field(
        0.8, ge=0, le=3, description="rad or m that a harmless target moves; 0 runs none"
    )
    gate: int = Field(
        0, ge=0, le=100_000, description="trials that a campaign's new controller must all hold"
    )
