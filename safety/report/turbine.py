"""What the report says of a turbine."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

from polymodels.turbine.allowance import blade_reach, widths_of
from polymodels.turbine.allowance_settings import BLADES
from polymodels.turbine.model import OUTPUTS, TableModel
from polymodels.turbine.operation import normal_operation
from polymodels.turbine.parameters import Turbine
from polymodels.turbine.units import UNITS
from polymodels.turbine.worst_case import WorstShutdown, worst_shutdowns
from safety.checking.matching import turbine_of
from safety.checking.promises.permit import permit_words
from safety.proofs.certificate import Claim
from safety.report import figures
from safety.report.band_slices import NORMAL_RADIUS, PLANES, BandSlices, draw_slice
from safety.report.comparison import stored_comparison
from safety.report.figures import LIMITS, picture
from safety.report.gusts import gust_demands
from safety.report.parts import Gaps
from safety.results import Result

Runs = Mapping[str, WorstShutdown]


def turbine_facts(result: Result, turbine: Turbine, gaps: Gaps) -> dict[str, Any]:
    envelopes = sorted(result.envelopes, key=lambda each: each["wind"])
    failed = sorted(result.details.get("uncertified", ()), key=lambda each: each["wind"])
    certificate = result.certificate or {}
    claims = {claim["wind"]["center"]: claim for claim in certificate.get("claims", ())}
    proved = {each["wind"]: each for each in envelopes}
    failed_winds = sorted({each["wind"] for each in failed})  # a band has an entry for each limit that binds
    winds = sorted([*proved, *failed_winds])
    model, limits = TableModel(turbine), [getattr(turbine.limits, name) for name in OUTPUTS]
    worst = {
        wind: runs
        for wind, each in proved.items()
        if (runs := gaps.attempt(f"the worst shutdowns at {wind:g} m/s", worst_from_boundary, model, each))
    }
    comparison = gaps.attempt("the comparison with OpenFAST", stored_comparison, turbine)

    def chart(what: str, wanted: Any, *arguments: Any) -> str | None:
        return gaps.attempt(f"the chart of {what}", picture, *arguments) if wanted else None

    return {
        "name": turbine.name,
        "turbine": turbine,
        "limits": [(name, *LIMITS[name], limit) for name, limit in zip(OUTPUTS, limits, strict=True)],
        "limit_rows": _limit_rows(turbine),
        "blades": _blades(turbine),
        "envelopes": envelopes,
        "proved": proved,
        "failed": failed,
        "covered": covered_ranges(list(proved), turbine.wind.half_width),
        "bands": [turbine.wind.at(wind) for wind in winds],
        "least_pitch": {wind: math.degrees(c["sectors"][0]["section"]["pitch"][0]) for wind, c in claims.items()},
        "permit": permit_words(certificate, turbine_of(certificate)) if "permit" in certificate else None,
        "barriers": sorted({name for each in envelopes for name in each["barrier_radii"]}),
        "worst": worst,
        "radius_chart": chart("radii", proved, figures.draw_radii, envelopes, failed_winds),
        "margin_chart": chart("margins", len(worst) > 1, figures.draw_margins, worst),
        "normal_radius": NORMAL_RADIUS,
        "details": [_detail(model, claims[wind], worst.get(wind), gaps) for wind in _representative(envelopes)],
        "comparison": comparison,
        "comparison_chart": chart("model against OpenFAST", comparison, figures.draw_comparison, comparison, limits),
        "gusts": {wind: gaps.attempt(f"the gusts at {wind:g} m/s", gust_demands, turbine, wind) for wind in winds},
    }


def _limit_rows(turbine: Turbine) -> list[dict[str, Any]]:
    """Each limit as the file gives it, with its allowance."""
    labels = {name: label for name, (label, _) in LIMITS.items()} | {"shaft_torque": "shaft torque"}
    for name, key in BLADES.items():
        labels |= {name: f"{labels[name]}, mean of the blades", key: f"{labels[name]}, worst blade"}
    return [
        {"key": key, "label": labels[key], "unit": UNITS[key], "limit": limit, "widths": widths_of(turbine, key)}
        for key, limit in turbine.limits.model_dump().items()
    ]


def _blades(turbine: Turbine) -> list[dict[str, Any]]:
    """How far one blade may go, for each mean that the file has that figure for."""
    return [
        {"key": key, "label": LIMITS[name][0], "widths": widths, "reach": blade_reach(turbine, name)}
        | {"limit": getattr(turbine.limits, key), "mean_limit": getattr(turbine.limits, name)}
        for name, key in BLADES.items()
        if (widths := widths_of(turbine, key))
    ]


def worst_from_boundary(model: TableModel, envelope: Mapping[str, Any]) -> Runs:
    turbine, wind = model.turbine, envelope["wind"]
    normal = normal_operation(turbine, model, wind)
    return worst_shutdowns(turbine, model, normal, turbine.wind.at(wind), envelope["radius"])


def covered_ranges(centers: Sequence[float], half_width: float) -> list[tuple[float, float]]:
    """The union of the bands, so that a hole between two proved ones shows."""
    ranges: list[tuple[float, float]] = []
    for center in sorted(centers):
        joins = ranges and center - half_width <= ranges[-1][1]
        ranges.append((ranges.pop()[0] if joins else center - half_width, center + half_width))
    return ranges


def _representative(envelopes: Sequence[Mapping[str, Any]]) -> list[float]:
    """The lowest, middle and highest bands, and the one with the least radius."""
    if not envelopes:
        return []
    tightest = min(envelopes, key=lambda each: each["radius"])
    return sorted({each["wind"] for each in (envelopes[0], envelopes[len(envelopes) // 2], envelopes[-1], tightest)})


def _detail(model: TableModel, claim: Claim, runs: Runs | None, gaps: Gaps) -> dict[str, Any]:
    center, excursion = claim["wind"]["center"], claim["wind"]["excursion"]

    def slices() -> list[tuple[str, str]]:
        band = BandSlices(claim, model)
        return [
            (
                picture(draw_slice, band, states, runs[limit] if runs else None),
                f"Slice, with the worst shutdown for {LIMITS[limit][0]}." if runs else "Slice.",
            )
            for states, limit in PLANES.items()
        ]

    def shutdowns() -> list[tuple[str, str]]:
        caption = "Each output in its own worst shutdown. Dots mark peaks, and bars add any allowance."
        return [
            (picture(figures.draw_shutdowns, model, runs), caption),
            (picture(figures.draw_winds, runs, center, excursion), "The admissible wind in each of those shutdowns."),
        ]

    drawn = gaps.attempt(f"the shutdowns at {center:g} m/s", shutdowns) if runs else None
    sliced = gaps.attempt(f"the slices at {center:g} m/s", slices)
    return {"wind": center, "figures": [*(drawn or ()), *(sliced or ())]}
