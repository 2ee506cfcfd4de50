"""The `field distribution` command."""

from __future__ import annotations

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from polymodels.errors import InputError
from safety.cli.console import note_lines, reporting_errors
from safety.cli.field.common import Columns, DayFirst, Output, column_names, deliver, text_table
from safety.cli.options import assignments, number

if TYPE_CHECKING:
    from polymodels.field.loads.distribution import LoadDuration

Repeated = list[str] | None


def distribution(
    files: Annotated[list[Path], typer.Argument(help="Files or a folder: of all statistics, or of one each.")],
    minima: Annotated[Path | None, typer.Option(help="The file of minima, whatever its name.")] = None,
    maxima: Annotated[Path | None, typer.Option(help="The file of maxima.")] = None,
    deviations: Annotated[Path | None, typer.Option(help="The file of standard deviations.")] = None,
    channel: Annotated[Repeated, typer.Option(metavar="NAME", help="A further channel. Repeatable.")] = None,
    columns: Columns = None,
    method: Annotated[str, typer.Option(help="normal, split, two-normal or combined.")] = "combined",
    rated: Annotated[Repeated, typer.Option(metavar="CHANNEL=VALUE", help="Where control holds a channel.")] = None,
    unit: Annotated[Repeated, typer.Option(metavar="CHANNEL=UNIT", help="A unit that the file leaves out.")] = None,
    turbine: Annotated[str | None, typer.Option(metavar="NAME", help="Use one turbine's rows, not all.")] = None,
    record_seconds: Annotated[float | None, typer.Option(help="A record's length. Default: by the stamps.")] = None,
    operation: Annotated[bool, typer.Option("--operation", help="Write a turbine file for `envelope`.")] = False,
    base: Annotated[Path | None, typer.Option(help="The turbine file to build on. Left out: the NREL 5-MW.")] = None,
    torque_side: Annotated[str | None, typer.Option(help="Where torque is measured: generator or rotor.")] = None,
    day_first: DayFirst = None,
    output: Output = Path("out"),
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object, in each channel's unit.")] = False,
) -> None:
    """Estimate 1 Hz distributions and load-duration curves from 10-minute statistics."""
    with reporting_errors(as_json):
        from polymodels.field.loads import table as scada_channels
        from polymodels.field.loads.distribution import ROLES, duration_notes, load_duration
        from polymodels.field.loads.plot import duration_figure
        from polymodels.field.screening.screen import removed_counts

        named = {each: path for each, path in (("min", minima), ("max", maxima), ("std", deviations)) if path}
        scada = scada_channels.read_scada(
            scada_channels.files_by_statistic(files) | named,
            columns=column_names(columns, (*ROLES, "time", "turbine", "power_setpoint")),
            channels=channel or (),
            units=assignments(unit, "--unit"),
            rated={name: number(text, "--rated") for name, text in assignments(rated, "--rated").items()},
            turbine=turbine,
            record_seconds=record_seconds,
            day_first=day_first,
        )
        curves = [load_duration(scada, name, method) for name in scada.channels]
        notes = [*scada.notes, *duration_notes(curves, method)]
        data: dict[str, Any] = {"method": method, "channels": [asdict(curve) for curve in curves], "notes": notes}
        data["removed"] = removed_counts([scada.screen] if scada.screen else [])
        lines = [*text_table([_summary(curve) for curve in curves]), *note_lines(notes)]
        figure = duration_figure(curves, scada.screen)
        if operation or base:
            from polymodels.field.loads.operation import scada_operation
            from polymodels.turbine.parameters import load_turbine
            from safety.jobs.earlier import write_keeping_earlier

            path = output / "scada_turbine.toml"
            if base and base.resolve() == path.resolve():
                raise InputError(f"{base}: the base would be overwritten; choose another --output")
            side = torque_side or scada_channels.torque_side(scada)
            result = scada_operation(scada, load_turbine(base), side, method)
            result.warnings.extend(write_keeping_earlier(path, result.text()))
            stated = {name: value for name, value in vars(result).items() if name != "turbine"}
            data["operation"] = {"turbine_file": path, **stated}
            lines += ["", *result.notes, *(f"warning: {each}" for each in result.warnings), f"wrote {path}"]
        rows = [
            {"channel": curve.name, "unit": curve.unit, "level": level, "hours_above": hours, "from_means": flat}
            for curve in curves
            for level, hours, flat in zip(curve.levels, curve.hours_above, curve.hours_above_from_means, strict=True)
        ]
    deliver(
        "distribution",
        output,
        as_json,
        inputs=[*files, *named.values()],
        data=data,
        rows=rows,
        figure=figure,
        lines=lines,
    )


def _summary(curve: LoadDuration) -> dict[str, Any]:
    return {
        "channel": curve.name,
        "column": curve.column,
        "unit": curve.unit,
        "hours": curve.hours,
        "rated": curve.rated,
        "mean": curve.mean,
        "std": curve.std,
        "std of means": curve.std_of_means,
        "1%": curve.exceeded(0.99),
        "99%": curve.exceeded(0.01),
        "max": curve.levels[-1],
    }
