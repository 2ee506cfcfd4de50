"""The `field identify` command."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from polymodels.errors import InputError
from polymodels.files import require_not_input, write_atomically
from safety.cli.console import AsJson, note_lines, reporting_errors
from safety.cli.field.common import Columns, DayFirst, Output, Rows, column_names, csv_text, deliver, text_table

if TYPE_CHECKING:
    from polymodels.field.identification.analysis import Analysis
    from polymodels.turbine.parameters import Turbine

SIDE_TABLES = ("effective_wind.csv", "power_coefficient.csv")
BUILT_IN_HELP = "A turbine file, or nrel5mw."


def identify(
    file: Annotated[Path, typer.Argument(metavar="LOG", help="A CSV, Parquet, Excel or OpenFAST file.")],
    inputs: Annotated[str, typer.Option(metavar="A,B", help="Channels or quantities that drive the turbine.")],
    outputs: Annotated[str, typer.Option(metavar="C,D", help="Channels or quantities that respond.")],
    order: Annotated[int | None, typer.Option(help="The model's number of states. Default: chosen.")] = None,
    named_only: Annotated[bool, typer.Option("--named-only", help="Use no further channel for the modes.")] = False,
    feedthrough: Annotated[bool, typer.Option("--feedthrough", help="Estimate D. Fast feedback biases it.")] = False,
    start: Annotated[float | None, typer.Option("--from", help="The first time to use, s.")] = None,
    end: Annotated[float | None, typer.Option("--to", help="The last time to use, s.")] = None,
    step: Annotated[float | None, typer.Option(help="Seconds between rows, if the file has no clock.")] = None,
    winds: Annotated[
        str | None, typer.Option("--effective-wind", metavar="A,B", help="Combine these wind inputs into one.")
    ] = None,
    balance: Annotated[
        str | None,
        typer.Option("--power-coefficient", metavar="TURBINE", help=f"Find Cp by the torque balance. {BUILT_IN_HELP}"),
    ] = None,
    update: Annotated[
        str | None, typer.Option(metavar="TURBINE", help=f"Write DIR/turbine.toml with these modes. {BUILT_IN_HELP}")
    ] = None,
    day_first: DayFirst = None,
    columns: Columns = None,
    output: Output = Path("out"),
    as_json: AsJson = False,
) -> None:
    """Identify a linear model and its modes from a log of closed-loop operation."""
    with reporting_errors(as_json):
        from polymodels.field.identification.analysis import analyse
        from polymodels.field.identification.plot import identification_figure
        from polymodels.field.identification.signals import MAPPABLE, LogSignals

        require_not_input([output / name for name in SIDE_TABLES], [file])
        require_not_input([] if update is None else [output / "turbine.toml"], [file, balance])
        span = (-math.inf if start is None else start, math.inf if end is None else end)
        log = LogSignals(file, column_names(columns, MAPPABLE), span=span, step=step, day_first=day_first)
        named = _names(inputs, "--inputs"), _names(outputs, "--outputs")
        analysis = analyse(log, *named, order=order, feedthrough=feedthrough, named_only=named_only)
        data = analysis.to_json()
        if winds is not None:
            wind, series = analysis.effective_wind(_names(winds, "--effective-wind"))
            data["effective_wind"] = asdict(wind) | _written(output / "effective_wind.csv", series)
        if balance is not None:
            summary, series = analysis.power_coefficient(_turbine(balance))
            data["power_coefficient"] = summary | _written(output / "power_coefficient.csv", series)
        if update is not None:
            data["update"] = _update(analysis, update, output / "turbine.toml")
        figure = identification_figure(analysis.found, analysis.responses, log.step)
    rows = [*data["modes"], *data["doubtful_modes"]]
    deliver("identify", output, as_json, inputs=[file], data=data, rows=rows, figure=figure, lines=_lines(data))


def _names(text: str, option: str) -> list[str]:
    names = [name.strip() for name in text.split(",")]
    if not all(names):
        raise InputError(f"{option}: expected names between commas, not {text!r}")
    return names


def _turbine(name: str) -> Turbine:
    from polymodels.turbine.parameters import BUILT_IN, load_turbine

    return load_turbine(None if name == BUILT_IN else name)


def _written(path: Path, rows: Rows) -> dict[str, str]:
    return {"table": str(write_atomically(path, csv_text(rows)))} if rows else {}


def _update(analysis: Analysis, name: str, path: Path) -> dict[str, Any]:
    from safety.jobs.earlier import write_keeping_earlier

    if path.resolve() == Path(name).resolve():
        raise InputError(f"{path}: would overwrite the turbine file that it updates; choose another -o DIR")
    result = analysis.update(_turbine(name))
    notes = [*result.notes, *write_keeping_earlier(path, result.text())]
    changes = [{**asdict(each), "mode": each.mode.frequency} for each in result.changes]
    return {"turbine": str(path), "changes": changes, "notes": notes}


def _lines(data: dict[str, Any]) -> Iterator[str]:
    yield from text_table(data["modes"]) if data["modes"] else ["no mode stands out from the noise"]
    yield f"frequencies in Hz; the table lists {len(data['doubtful_modes'])} doubtful ones too"
    yield f"model: {data['order']} states, step {data['model']['step']:.4g} s, windows of {data['window']} samples"
    fits = (f"{name} {'diverges' if fit is None else f'{fit:.1f}%'}" for name, fit in data["fit"].items())
    yield f"simulation fit on unseen data: {', '.join(fits)}"
    if (wind := data.get("effective_wind")) and wind["weights"]:
        terms = " ".join(f"{weight:+.3f} {name}" for name, weight in wind["weights"].items())
        yield f"effective wind: {terms} ({wind['share']:.1%} of the response), in {wind['table']}"
    elif wind:
        yield f"no single effective wind: {wind['reason']}"
    if balance := data.get("power_coefficient"):
        text = "power coefficient {mean:.3f} (scatter {std:.3f}) at tip-speed ratio {tip_speed_ratio:.2f}, in {table}"
        yield text.format(**balance)
    update = data.get("update", {"changes": [], "notes": []})
    for change in update["changes"]:
        yield "{key}: {old:.5g} -> {new:.5g} +- {std:.2g}, for {mode:.4f} Hz".format(**change)
    yield from note_lines([*data["notes"], *update["notes"]])
    if "turbine" in update:
        yield f"wrote {update['turbine']}"
