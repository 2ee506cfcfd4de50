"""The `field segments` command."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from polymodels.errors import InputError
from safety.cli.console import AsJson, note_lines, reporting_errors
from safety.cli.field.common import Columns, DayFirst, Output, column_names, deliver, text_table

SHOWN_ROWS = 20


def segments(
    files: Annotated[list[Path], typer.Argument(help="A SCADA export, mast file or log: files or a folder.")],
    wind: Annotated[str | None, typer.Option(metavar="LO:HI", help="The wind's range, m/s.")] = None,
    sector: Annotated[
        list[str] | None, typer.Option(metavar="FROM:TO", help="Clockwise, in degrees, as 350:10. Repeatable.")
    ] = None,
    spread: Annotated[
        float | None, typer.Option(help="Highest less lowest wind in a stretch, m/s. Without --wind: 4.")
    ] = None,
    min_power: Annotated[float | None, typer.Option(help="Power must exceed this, in the file's unit: 0.")] = None,
    min_duration: Annotated[float | None, typer.Option(help="Seconds. Default: 6 records, and at least 60 s.")] = None,
    day_first: DayFirst = None,
    columns: Columns = None,
    output: Output = Path("out"),
    as_json: AsJson = False,
) -> None:
    """Find long stretches of steady production without gaps."""
    with reporting_errors(as_json):
        from polymodels.field.identification.plot import stretches_figure
        from polymodels.field.identification.segments import Steadiness
        from polymodels.field.identification.stretches import QUANTITIES, read_stretches

        sectors = tuple(_pair(text, "--sector") for text in sector or ())
        wanted = Steadiness(_pair(wind, "--wind") if wind else None, sectors, spread, min_power or 0, min_duration)
        given = column_names(columns, QUANTITIES)
        found = read_stretches(files, wanted, given, day_first, needs_power=min_power is not None)
        data, figure = found.to_json(), stretches_figure(found)
    rows = data["segments"]
    lines = [
        f"{len(rows)} stretches, {sum(row['duration'] for row in rows) / 3600:.4g} h in all",
        "columns: " + ", ".join(f"{quantity} = {name or 'none'}" for quantity, name in found.columns.items()),
        *(text_table(rows[:SHOWN_ROWS]) if rows else ["widen --wind, --sector or --spread, or cut --min-duration"]),
        *note_lines(found.notes),
    ]
    deliver("segments", output, as_json, inputs=files, data=data, rows=rows, figure=figure, lines=lines)


def _pair(text: str, option: str) -> tuple[float, float]:
    try:
        first, second = map(float, text.split(":"))
    except ValueError:
        raise InputError(f"{option}: expected two numbers, as in 8:12, not {text!r}") from None
    return first, second
