"""The `field yaw` command."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import typer

from safety.cli.console import AsJson, note_lines, reporting_errors
from safety.cli.field.common import Columns, DayFirst, Output, column_names, deliver, text_table

_TERMS = {"constant": "", "minutes": " T", "amplitude_deg": " A", "speed": " w", "speed_squared": " w^2"}


def yaw(
    files: Annotated[list[Path], typer.Argument(help="SCADA exports, mast files, or folders of them.")],
    tolerance: Annotated[float, typer.Option(help="The misalignment that counts as aligned, in degrees.")] = 8.0,
    least_turn: Annotated[float, typer.Option(help="The smallest change that is a turn, in degrees.")] = 1.0,
    inertia: Annotated[float, typer.Option(help="Of nacelle and rotor about the tower, in kg m^2.")] = 33_137_333.0,
    friction_torque: Annotated[float, typer.Option(help="Of the yaw bearing and brakes, in N m.")] = 0.0,
    columns: Columns = None,
    day_first: DayFirst = None,
    output: Output = Path("out"),
    as_json: AsJson = False,
) -> None:
    """Show the wind rose, the nacelle's turns and their energy, and how often it is misaligned."""
    with reporting_errors(as_json):
        from polymodels.field.yaw.activity import NAMES
        from polymodels.field.yaw.plot import yaw_figure
        from polymodels.field.yaw.report import read_activities, yaw_report
        from polymodels.field.yaw.turning import YawSettings

        settings = YawSettings(inertia, friction_torque, least_turn, tolerance)
        activities = read_activities(files, settings, column_names(columns, (*NAMES, "time", "turbine")), day_first)
        data, figure = yaw_report(activities, settings), yaw_figure(activities)
    rows = [_row(report) for report in data["turbines"]]
    lines = [*_lines(data["turbines"], rows), *note_lines(data["notes"])]
    deliver("yaw", output, as_json, inputs=files, data=data, rows=rows, figure=figure, lines=lines)


def _row(report: dict[str, Any]) -> dict[str, Any]:
    error = report["misalignment"] or {}
    keys = ("name", "records", "turns", "unwinds", "median_turn_deg", "largest_turn_deg", "travel_deg")
    return {key: report[key] for key in keys} | {
        "kinetic_J": report["kinetic_energy"],
        "friction_J": report["friction_energy"],
        "misaligned_records": error.get("share_of_records"),
        "misaligned_time": error.get("share_of_time"),
        "turns_per_day": report["turns_per_day"],
    }


def _lines(reports: list[dict[str, Any]], rows: list[dict[str, Any]]) -> Iterator[str]:
    filled = [key for key in rows[0] if any(row[key] is not None for row in rows)]
    yield from text_table([{key: row[key] for key in filled} for row in rows])
    sectors: dict[str, dict[str, Any]] = {}
    for report in reports:
        if rose := report["rose"]:
            for name, count in zip(rose["names"], rose["counts"].tolist(), strict=True):
                sectors.setdefault(name, {"records in sector": name})[report["name"]] = round(count)
    if sectors:
        yield from ("", *text_table(list(sectors.values())))
    fits = [
        {
            "name": report["name"],
            "daily power (W)": " ".join(f"{value:+.5g}{_TERMS[term]}" for term, value in fit["coefficients"].items()),
            "r^2": round(fit["r_squared"], 3),
        }
        for report in reports
        for model, fit in report["regressions"].items()
        if not model.endswith("_alone")
    ]
    if fits:
        yield from ("", *text_table(fits), "T: minutes of turning, A: degrees turned, w: mean speed in rad/s")
