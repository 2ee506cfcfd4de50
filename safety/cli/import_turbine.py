"""The `import-turbine` command."""

from pathlib import Path
from typing import Annotated

import typer

from polymodels.errors import InputError
from safety import turbine_api
from safety.cli.console import DONE, AsJson, finish, progress_on_stderr, reporting_errors
from safety.cli.options import number


def import_turbine(
    deck: Annotated[Path, typer.Argument(metavar="MODEL.fst", help="An OpenFAST deck's main file.")],
    output: Annotated[Path, typer.Option("--output", "-o", help="The turbine file to write.")],
    shutdown: Annotated[
        list[str] | None, typer.Option(metavar="LOG@T", help="A shutdown triggered at T seconds. Repeatable.")
    ] = None,
    operation: Annotated[
        list[Path] | None, typer.Option(metavar="LOG...", help="Logs of normal operation. Default: simulate it.")
    ] = None,
    rated_speed: Annotated[float | None, typer.Option(help="Of the rotor, in rad/s. Default: the deck's.")] = None,
    rated_torque: Annotated[float | None, typer.Option(help="On the low-speed side, in N m. Likewise.")] = None,
    min_speed: Annotated[float | None, typer.Option(help="Of the rotor, in rad/s. Likewise.")] = None,
    tip_speed_ratio: Annotated[float | None, typer.Option(help="Below rated wind. Likewise.")] = None,
    pitch_rate: Annotated[float | None, typer.Option(help="Of the shutdown, in deg/s. Likewise.")] = None,
    as_json: AsJson = False,
) -> None:
    """Write a turbine file from an OpenFAST deck."""
    with reporting_errors(as_json), progress_on_stderr(f"importing {deck}") as progress:
        imported = turbine_api.import_turbine(
            deck,
            output,
            shutdowns=[_log_and_time(each) for each in shutdown or ()],
            operation=operation or (),
            rated_speed=rated_speed,
            rated_torque=rated_torque,
            min_speed=min_speed,
            tip_speed_ratio=tip_speed_ratio,
            pitch_rate=pitch_rate,
            progress=progress,
        )
    limits = imported.turbine.limits.model_dump()
    lines = [*imported.review, *(f"[{table}] {note}" for table, note in imported.notes.items())]
    lines.append("  " + ", ".join(f"{name} = {limit:g}" for name, limit in limits.items()))
    allowance = imported.turbine.allowance.model_dump(exclude={"evidence"})
    if allowance:
        lines.append("  allowance: " + ", ".join("{} -{:g} +{:g}".format(key, *allowance[key]) for key in allowance))
    lines.append(f"wrote {output}")
    data = {
        "output": str(output),
        "limits": limits,
        "allowance": allowance,
        "notes": imported.notes,
        "left_out": list(imported.left_out),
        "figures": {figure.name: figure.value for figure in imported.figures},
        "unusual": [figure.name for figure in imported.figures if not figure.within()],
    }
    finish(DONE, as_json, data, lines)


def _log_and_time(text: str) -> tuple[str, float]:
    path, _, time = text.rpartition("@")
    if not path:
        raise InputError(f"--shutdown: write LOG@T, with the trigger time in seconds, not {text!r}")
    return path, number(time, "--shutdown")
