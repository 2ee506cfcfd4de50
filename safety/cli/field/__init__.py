"""The `field` commands. Each imports its mathematics only when it runs."""

import typer

from safety.cli.field.distribution import distribution
from safety.cli.field.identify import identify
from safety.cli.field.power_curve import power_curve
from safety.cli.field.read import read
from safety.cli.field.segments import segments
from safety.cli.field.yaw import yaw

field = typer.Typer(help="Work with SCADA exports, mast files and measured logs.", no_args_is_help=True)

field.command()(read)
field.command()(distribution)
field.command()(yaw)
field.command()(power_curve)
field.command()(identify)
field.command()(segments)
