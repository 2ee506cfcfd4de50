"""The turbine file's `[estimator]` table: the estimator's calibration, and the bound that is assumed on its error."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from polymodels.turbine.sections import NonNegative, Number, Positive, Section, dump_tables

ESTIMATED = (
    *("speed", "tower", "tower_rate", "flap_mode", "flap_mode_rate"),
    *("torsion", "torsion_rate", "edge_mode", "edge_mode_rate", "pitch", "filtered_wind"),
)
CORRECTED = ("filtered_wind", "tower", "flap_mode", "flap_mode_rate")
CUE_COUNT = 24  # `estimator.tables` names them
MAX_NODES, MAX_RANGES = 20, 100

Rows = tuple[tuple[Number, ...], ...]
Share = Annotated[float, Field(strict=True, ge=0.01, le=2)]


class Moments(Section):
    """The blades' root moments, summed over the three, for loads in the model.

    In plane they are `torque_share` of the shaft's torque. Out of plane, in steady state, they are radius *
    (`thrust_arm` * thrust + `mode_arm` * the modes' force) + those of weight and cone + `centrifugal` * speed^2.
    """

    torque_share: Share = 0.96  # the root is at about 4% of the radius at which the driving force acts
    # r / R is about thrust_arm + mode_arm * a first mode's shape. These suit the NREL 5-MW's deck in OpenFAST.
    thrust_arm: Share = 0.28
    mode_arm: Share = 0.75
    centrifugal: Number = 0.0


class Corrections(Section):
    """What is added to each of CORRECTED, up to its `largest`: a row of weights on the cues for each wind."""

    first_wind: Positive
    wind_step: Annotated[float, Field(strict=True, ge=0.1, le=100)]
    filtered_wind: Rows = Field(min_length=2, max_length=MAX_NODES)
    tower: Rows
    flap_mode: Rows
    flap_mode_rate: Rows
    largest: tuple[NonNegative, NonNegative, NonNegative, NonNegative]

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self._require_same_length(*CORRECTED)
        if any(len(row) > CUE_COUNT for name in CORRECTED for row in getattr(self, name)):
            raise ValueError(f"a row has at most {CUE_COUNT} weights")
        return self

    def weights(self, name: str) -> list[list[float]]:
        """By wind and cue. The cues beyond a row's end have no weight."""
        return [[*row, *[0.0] * (CUE_COUNT - len(row))] for row in getattr(self, name)]


class ErrorEllipsoid(Section):
    """True less estimated `variables` is `center` + `factor` u, for some u of length at most 1."""

    variables: tuple[str, ...] = Field(min_length=1, max_length=len(ESTIMATED))
    center: tuple[Number, ...]
    factor: Rows

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not set(self.variables) <= set(ESTIMATED) or len(set(self.variables)) < len(self.variables):
            raise ValueError(f"variables must be different ones of {', '.join(ESTIMATED)}")
        self._require_same_length("variables", "center", "factor")
        for k, row in enumerate(self.factor):
            if len(row) != len(self.variables) or row[k] <= 0 or any(row[k + 1 :]):
                raise ValueError("factor must be square and lower triangular, with a positive diagonal")
        return self


class ErrorRange(Section):
    """While the estimated filtered wind is from `low` to `high`, the error is in all of these at once."""

    low: NonNegative
    high: Positive
    ellipsoids: tuple[ErrorEllipsoid, ...] = Field(min_length=1, max_length=len(ESTIMATED))

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.low >= self.high:
            raise ValueError("low must be below high")
        if all(each.variables != ESTIMATED for each in self.ellipsoids):
            raise ValueError(f"one ellipsoid must have all the variables, in the order {', '.join(ESTIMATED)}")
        return self


class EstimatorSettings(Section):
    model_fingerprint: str = Field(default="", max_length=64)  # empty, if the table is to hold for any model
    evidence: str = Field(default="", max_length=2000)
    moments: Moments = Moments()
    corrections: Corrections | None = None
    errors: tuple[ErrorRange, ...] = Field(default=(), max_length=MAX_RANGES)

    STORED_IF_USED = ("corrections",)


def dump_estimator(settings: EstimatorSettings) -> str:
    """The table as TOML, with a row of numbers on each line."""
    tables = [("[estimator]", settings.model_dump(include={"model_fingerprint", "evidence"}))]
    tables += [("[estimator.moments]", settings.moments.model_dump())]
    if settings.corrections:
        tables += [("[estimator.corrections]", settings.corrections.model_dump())]
    for each in settings.errors:
        tables += [("[[estimator.errors]]", each.model_dump(exclude={"ellipsoids"}))]
        tables += [("[[estimator.errors.ellipsoids]]", ellipsoid.model_dump()) for ellipsoid in each.ellipsoids]
    return dump_tables(tables)
