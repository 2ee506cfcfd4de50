"""The `field read` command."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import typer

from safety.cli.console import DONE, AsJson, finish, note_lines, reporting_errors
from safety.cli.field.common import Columns, DayFirst, column_names, plain, text_table


def read(
    files: Annotated[list[Path], typer.Argument(help="An export, mast, layout or status table: files or a folder.")],
    day_first: DayFirst = None,
    columns: Columns = None,
    as_json: AsJson = False,
) -> None:
    """Show what is understood of a table: its stamps, turbines and columns."""
    with reporting_errors(as_json):
        from polymodels.field.summary import describe
        from polymodels.tables.records import read_records

        given = column_names(columns)
        summary = plain(describe(read_records(files, day_first, time=given.get("time")), given))
    finish(DONE, as_json, summary, _lines(summary))


def _lines(summary: dict[str, Any]) -> Iterator[str]:
    yield f"{summary['rows']:,} rows"
    if time := summary["time"]:
        order = {None: "", True: ", day first", False: ", month first"}[time["day_first"]]
        yield (
            f"from {time['first']} to {time['last']}" + (f", every {time['step']:g} s" if time["step"] else "") + order
        )
        offsets = ", ".join(f"{seconds / 3600:+g} h" for seconds in time["utc_offsets"])
        yield f"UTC offsets: {offsets or 'none stated, so taken as UTC'}"
        yield "stamps: {missing:,} missing, {duplicate:,} duplicate, {unordered:,} out of order".format(**time)
    else:
        yield "no dates"
    if turbines := summary["turbines"]:
        yield f"turbines ({len(turbines)}): {', '.join(list(turbines)[:100])}"
    yield ""
    yield from text_table([{k: v for k, v in column.items() if k != "note"} for column in summary["columns"]])
    yield from note_lines(column["note"] for column in summary["columns"] if "note" in column)
    yield from note_lines(summary["notes"])
