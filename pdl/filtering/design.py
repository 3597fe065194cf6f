"""What a filter is built from. `pdl.Controller` supplies it, and is never imported here."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NotRequired, Protocol, TypedDict

from pdl.arrays import Array
from pdl.estimators.record import EstimatorRecord

if TYPE_CHECKING:
    from pdl.estimators.base import Estimator
    from pdl.systems.base import System


class FilterRecord(TypedDict):
    """The `filter` section of params.yaml, as `Filtering.record` resolved it."""

    enabled: bool
    alpha: float
    alpha_e: float
    margin: float | list[float]
    rate: float
    braking: NotRequired[bool]
    adapt: NotRequired[bool]
    torque_rate: NotRequired[list[float]]
    acceleration: NotRequired[list[float]]


class Document(TypedDict):
    """`controller.json`, less its checksum."""

    format_version: int
    system: dict[str, Any]
    """From `System.describe`. Each system has a record of its own, as `ArmDescription`."""
    filter: FilterRecord
    estimator: EstimatorRecord
    data: list[str]
    """MD5 of each dataset behind the estimator."""


class Design(Protocol):
    """A document, its learned arrays and the system that it describes."""

    document: Document
    arrays: dict[str, Array]

    @property
    def system(self) -> System: ...

    @property
    def estimator(self) -> Estimator: ...

    @property
    def checksum(self) -> str: ...

    @property
    def unlearned(self) -> Design: ...
