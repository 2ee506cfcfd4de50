"""The table of load cases, and its forms as JSON and CSV."""

from __future__ import annotations

import csv
import io
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from polymodels.turbine.band_tables import OUTPUTS


@dataclass(frozen=True)
class Governing:
    """One simulated run. Times count from the fault, or from the start of the gust."""

    seed: int | None  # a gust has none
    rate_factors: tuple[float, ...]  # by stage, the true pitch rate over the nominal one
    trigger: str | None
    ramp_start: float | None

    @property
    def description(self) -> str:
        seed = "" if self.seed is None else f"seed {self.seed}, "
        if self.ramp_start is None:
            return f"{seed}no shutdown"
        factors = self.rate_factors if len(set(self.rate_factors)) > 1 else self.rate_factors[:1]
        rates = "/".join(f"{100 * factor:.4g}" for factor in factors)
        return f"{seed}rate {rates}%, ramp from {self.ramp_start:.2f} s ({self.trigger})"


@dataclass(frozen=True)
class Row:
    """`peaks` are simulated, as shares of the limits. `basis` says what is proved, or why nothing is."""

    case: str
    event: str
    wind: float
    peaks: dict[str, float]
    bounds: dict[str, float]  # like `peaks`, with the allowances added
    proved: bool
    basis: str
    governing: dict[str, Governing]  # by limit, the run that gave its peak
    runs: int
    broken: list[str]
    left_tables: bool
    early_trips: int  # the seeds in which the supervisor tripped before the fault, or before the gust
    claim: int | None = None  # in the gust's certificate, from 1
    unsupervised: Row | None = None  # in the gust, if the supervisor was sooner than the grid loss: the row without it

    @property
    def nearest_limit(self) -> str:
        return max(self.peaks, key=self.peaks.__getitem__)

    @property
    def failed(self) -> bool:
        return bool(self.broken) or self.left_tables


@dataclass(frozen=True)
class LoadCases:
    turbine: str
    certificate_sha256: str
    shutdown: str
    limits: dict[str, float]
    timing: dict[str, Any]
    sensors: str
    seeds: int
    cases: list[Row]
    notes: list[str]
    gust_certificate: dict[str, Any] | None = field(default=None, repr=False)
    files: dict[str, Path] = field(default_factory=dict)

    @property
    def limits_kept(self) -> bool:
        return not any(row.failed for row in self.cases)

    def governing_row(self, limit: str) -> Row:
        return max(self.cases, key=lambda row: row.peaks[limit])

    def bound_of(self, limit: str) -> float:
        return max(row.bounds[limit] for row in self.cases)

    def to_json(self) -> dict[str, Any]:
        head = {"format": "featherline-load-cases", "version": 1, "limits_kept": self.limits_kept}
        body = {key: value for key, value in vars(self).items() if key != "gust_certificate"}
        files = {kind: str(path) for kind, path in self.files.items()}
        return head | body | {"cases": list(map(asdict, self.cases)), "files": files}

    def to_csv(self) -> str:
        """No text in it comes from a user's file."""
        text = io.StringIO()
        writer = csv.writer(text)
        runs = [f"{name}_run" for name in OUTPUTS]
        bases = ["basis", "unsupervised_peak", "unsupervised_basis"]
        bounds = [f"{name}_bound" for name in OUTPUTS]
        head = ["case", "event", "wind", *OUTPUTS, "limits_kept", "proved", "runs"]
        writer.writerow([*head, *runs, *bases, *bounds, "broken", "early_trips"])
        for row in self.cases:
            peaks = (row.peaks[name] for name in OUTPUTS)
            answers = ("yes" if each else "no" for each in (not row.failed, row.proved))
            runs = [row.governing[name].description for name in OUTPUTS]
            alone = (max(row.unsupervised.peaks.values()), row.unsupervised.basis) if row.unsupervised else ("", "")
            writer.writerow(
                [
                    row.case,
                    row.event,
                    row.wind,
                    *peaks,
                    *answers,
                    row.runs,
                    *runs,
                    row.basis,
                    *alone,
                    *map(row.bounds.get, OUTPUTS),
                    " ".join(row.broken),
                    row.early_trips,
                ]
            )
        return text.getvalue()
