"""What became of each wind band, and the result that they make together."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

from polymodels.turbine.allowance import tightest_limit
from polymodels.turbine.operation import recorded_share
from polymodels.turbine.parameters import Turbine
from polymodels.turbine.worst_case import Violation
from safety.proofs.certificate import Claim, assemble_certificate
from safety.results import Result, Verdict
from safety.turbine.barrier import Found


@dataclass
class BandOutcome:
    center: float
    verdict: Verdict = "unknown"
    reasons: list[str] = field(default_factory=list)
    claim: Claim | None = None
    violation: Violation | None = None
    design_radius: float = 0.0
    barriers: list[Found] = field(default_factory=list)
    impossible: dict[str, float] = field(default_factory=dict)  # by binding limit: a value that a real run exceeds
    least: dict[str, float | None] = field(default_factory=dict)  # by the file's key: the least that could be certified

    @property
    def reason(self) -> str:
        advice = [f"a {name} limit of {value:g} could be certified" for name, value in self.least.items() if value]
        return ", and ".join([*dict.fromkeys(self.reasons), *advice])

    def widest_first(self) -> list[Found]:
        return sorted(self.barriers, key=lambda each: -each.radius)

    def envelope(self, turbine: Turbine) -> dict[str, Any]:
        assert self.claim is not None
        radii = {each.duty.subject: each.radius for each in self.widest_first()}
        least = min(radii, key=radii.__getitem__)
        return {
            "wind": self.center,
            **self.claim["envelope"],
            "radius_upper": self.violation and self.violation.radius,
            "violated_limit": self.violation and self.violation.key_in(turbine),
            "binding": least if radii[least] < self.design_radius else "design_radius",
            "design_radius": self.design_radius,
            "barrier_radii": {name: round(radius, 2) for name, radius in sorted(radii.items())},
            "wind_assumptions": asdict(turbine.wind.at(self.center)),
            "wind_share": recorded_share(turbine, self.center),
        }

    def shortfalls(self, turbine: Turbine) -> list[dict[str, Any]]:
        """One entry for each limit that binds, or a single one if something else went wrong."""
        band = {"wind": self.center, "verdict": self.verdict, "reason": self.reason}
        return [
            band
            | {"limit": name, "limit_value": getattr(turbine.limits, name), "least_certifiable": self.least.get(name)}
            for name in sorted({*self.least, *(tightest_limit(turbine, name).key for name in self.impossible)})
        ] or [band | dict.fromkeys(["limit", "limit_value", "least_certifiable"])]


def _master_runs(outcomes: Sequence[BandOutcome]) -> list[dict[str, Any]]:
    """The loop of each barrier. Those that bind come last, where the plot shows them."""
    found = sorted(((each.center, b) for each in outcomes for b in each.barriers), key=lambda pair: -pair[1].radius)
    return [
        {
            "label": f"{wind:g} m/s, {b.duty.name}",
            "master": "cutting planes",
            "stop": b.stop,
            "iterations": b.iterations,
        }
        for wind, b in found
    ]


def gather(turbine: Turbine, outcomes: Sequence[BandOutcome], by_parts: bool) -> Result:
    """The verdict is "proved" only if every band is. The certificate holds those that are."""
    for each in outcomes:
        if each.claim and each.violation and each.violation.radius < each.claim["envelope"]["radius"]:
            raise AssertionError(f"at {each.center:g} m/s a simulated violation lies inside the envelope")
    failed = [each for each in outcomes if not each.claim]
    claims = [each.claim for each in outcomes if each.claim]
    details: dict[str, Any] = {"uncertified": [entry for each in failed for entry in each.shortfalls(turbine)]}
    if by_parts:
        details["master"] = _master_runs(outcomes)
    return Result(
        "proved" if not failed else "unsafe" if any(each.verdict == "unsafe" for each in failed) else "unknown",
        "all-time",
        "; ".join(f"at {each.center:g} m/s, {each.reason}" for each in failed),
        assemble_certificate(claims, turbine=turbine.model_dump(mode="json")) if claims else None,
        [each.envelope(turbine) for each in outcomes if each.claim],
        details,
    )
