"""The options that take a turbine's normal operation from logs."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer.core import TyperCommand

if TYPE_CHECKING:
    from safety.jobs.proposal import Proposal

Map = Annotated[
    list[str] | None,
    typer.Option("--map", metavar="QUANTITY=CHANNEL[:UNIT]", help="A log's channel; A,B,C for a mean. Repeatable."),
]
OperationLogs = Annotated[list[Path] | None, typer.Option(metavar="LOG...", help="Logs of normal operation.")]
FitWind = Annotated[bool, typer.Option("--fit-wind", help="Fit the wind assumptions to those logs too.")]
ProposeLimits = Annotated[bool, typer.Option("--propose-limits", help="Propose limits from those logs; prove nothing.")]


class TakesLogLists(TyperCommand):
    """Click gives an option one value, and a shell expands `--operation *.csv` to many."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        spread: list[str] = []
        listing = False
        for word in args:
            if word.startswith("-") or word.lower().endswith((".toml", ".fst")):
                listing = word.partition("=")[0] == "--operation"
            elif listing and spread[-1] != "--operation":
                spread.append("--operation")
            spread.append(word)
        return super().parse_args(ctx, spread)


def proposal_lines(proposal: Proposal) -> Iterator[str]:
    from polymodels.turbine.units import UNITS

    yield "proposed limits; nothing is proved"
    yield f"{'':<12}{'present':>11}{'logs alone':>13}{'with shutdowns':>17}"
    for name, limit in proposal.limits.items():
        present, alone = proposal.present[name], proposal.logs_alone[name]
        yield f"{name:<12}{present:>11.4g}{alone:>13.4g}{limit:>17.4g}  {UNITS[name]}"
    yield from (f"warning: {warning}" for warning in proposal.warnings)
    if proposal.file:
        yield f"wrote {proposal.file}, with the last column ({proposal.shutdowns} shutdowns on the model)"
