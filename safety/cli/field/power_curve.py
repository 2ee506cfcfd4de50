"""The `field power-curve` command."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from polymodels.errors import InputError
from safety.cli.console import AsJson, note_lines, reporting_errors
from safety.cli.field.common import Columns, DayFirst, Output, column_names, deliver, text_table
from safety.cli.options import span

if TYPE_CHECKING:
    from polymodels.field.farm.curves import Performance, PowerCurves

JOULES_PER_MWH = 3.6e9


def power_curve(
    scada: Annotated[list[Path], typer.Argument(help="Power and wind by turbine and stamp: files or a folder.")],
    layout: Annotated[Path | None, typer.Option(help="Turbine names, positions and rotor diameters.")] = None,
    rotor_diameter: Annotated[float | None, typer.Option(help="Metres, in place of the layout's.")] = None,
    wake_distance: Annotated[float, typer.Option(help="How many rotor diameters a wake reaches.")] = 20.0,
    direction_offset: Annotated[float, typer.Option(help="Degrees to add to the logged direction.")] = 0.0,
    exclude: Annotated[list[str] | None, typer.Option(metavar="FROM:TO", help="A sector to omit. Repeatable.")] = None,
    reference: Annotated[Path | None, typer.Option(help="A mast's or lidar's file, joined on time.")] = None,
    mast: Annotated[str | None, typer.Option(metavar="NAME", help="The reference's row in the layout.")] = None,
    status: Annotated[Path | None, typer.Option(help="A status table, joined on turbine and time.")] = None,
    flag: Annotated[
        list[str] | None, typer.Option(metavar="RULE", help="Bad records: NAME, NAME<600, NAME!=OK.")
    ] = None,
    density: Annotated[float | None, typer.Option(help="Normalise the wind to this air density, in kg/m^3.")] = None,
    split: Annotated[str | None, typer.Option(metavar="DATE", help="Where to seek a shift. Default: halfway.")] = None,
    trip_rate: Annotated[float | None, typer.Option(help="Trips of each turbine in a year.")] = None,
    downtime: Annotated[float | None, typer.Option(help="Hours that a turbine stands after a trip.")] = None,
    trip_wind: Annotated[float | None, typer.Option(help="The wind at the trips, in m/s. Default: any.")] = None,
    power_unit: Annotated[str | None, typer.Option(help="W, kW or MW. Default: the file's, or else kW.")] = None,
    columns: Columns = None,
    day_first: DayFirst = None,
    output: Output = Path("out"),
    as_json: AsJson = False,
) -> None:
    """Find wake sectors, turbine and farm power curves, shifts between periods, and the cost of trips."""
    with reporting_errors(as_json):
        from polymodels.field.farm.curves import CurveSettings, power_curves
        from polymodels.field.farm.layout import read_layout
        from polymodels.field.farm.plot import plot_power_curves
        from polymodels.field.farm.table import QUANTITIES, read_farm
        from polymodels.tables.dates import parse_dates

        if (trip_rate is None) != (downtime is None) or (trip_wind is not None and trip_rate is None):
            raise InputError("the cost of trips needs both --trip-rate and --downtime")
        if layout is None and (mast is not None or rotor_diameter is not None):
            raise InputError("--mast and --rotor-diameter need --layout")
        date = None if split is None else parse_dates([split], day_first, lambda _: "--split").time[0]
        sectors = [span(text, "--exclude") for text in exclude or ()]
        settings = CurveSettings(wake_distance, direction_offset, sectors, density, date)
        places = None if layout is None else read_layout(layout, rotor_diameter, mast)
        farm = read_farm(
            scada,
            reference=reference,
            status=status,
            flags=flag or (),
            columns=column_names(columns, QUANTITIES),
            day_first=day_first,
            power_unit=power_unit,
        )
        result = power_curves(farm, places, settings)
        loss = (
            None if trip_rate is None or downtime is None else result.trip_loss(trip_rate, 3600 * downtime, trip_wind)
        )
        data, figure = {**result.to_json(), "trip_loss": loss}, plot_power_curves(result)
    rows = [row for name, each in _curves(result) for row in _rows(name, each)]
    deliver(
        "power-curve",
        output,
        as_json,
        data=data,
        inputs=[*scada, layout, reference, status],
        rows=rows,
        figure=figure,
        lines=_lines(result, loss),
    )


def _curves(result: PowerCurves) -> list[tuple[str, Performance]]:
    totals = [(f"farm {name.replace('_', ' ')}", each) for name, each in result.totals.items()]
    return [*result.turbines.items(), *(totals if len(result.turbines) > 1 else [])]


def _rows(name: str, performance: Performance) -> Iterator[dict[str, Any]]:
    curve = performance.curve
    for k, wind in enumerate(curve.wind):
        powers = {"power (kW)": curve.power[k], "low (kW)": curve.low[k], "high (kW)": curve.high[k]}
        kilowatts = {heading: round(watts / 1e3, 2) for heading, watts in powers.items()}
        yield {"curve": name, "wind (m/s)": round(wind, 3), **kilowatts, "records": curve.records[k]}


def _lines(result: PowerCurves, loss: dict[str, float] | None) -> Iterator[str]:
    counts = {name: result.counts(name) for name in result.turbines}
    reasons = [reason for reason in next(iter(counts.values())) if any(own[reason] for own in counts.values())]
    no_sector = "not sought" if result.direction is None else "none"
    yield from text_table(
        [
            {
                "turbine": name,
                **{reason.replace("_", " "): counts[name][reason] for reason in reasons},
                "wake sectors (deg)": ", ".join(f"{start:g}-{end:g}" for start, end in sectors) or no_sector,
            }
            for name, sectors in result.wake_sectors.items()
        ]
    )
    name, whole = _curves(result)[-2 if len(result.turbines) > 1 else 0]
    yield ""
    yield f"Power against {result.farm.reference_name}, with 95% bands:"
    yield from text_table(list(_rows(name, whole)))
    yield ""
    yield f"Change in energy from {'halfway' if result.split is None else f'{result.split}Z'}, with 95% intervals:"
    for name, each in _curves(result):
        if (shift := each.shift) is None:
            yield f"  {name}: too few records in both periods"
        else:
            yield f"  {name}: {shift.change:+.1%} ({shift.low:+.1%} to {shift.high:+.1%})" + ": shifted" * each.shifted
    if loss:
        yield ""
        yield (
            f"Trips cost {loss['energy_per_year'] / JOULES_PER_MWH:,.1f} MWh a year, {loss['fraction']:.3%} of the "
            f"energy; {loss['energy_per_year_at_top_power'] / JOULES_PER_MWH:,.1f} MWh if all come at top power."
        )
    yield from note_lines(result.notes)
