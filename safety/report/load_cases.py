"""The page of `load-cases`."""

from __future__ import annotations

from polymodels.turbine.units import UNITS
from safety.cases.plan import GUST
from safety.cases.runs import GRID_LOSS_DELAY
from safety.cases.table import LoadCases
from safety.checking.source import certificate_hash
from safety.report.figures import LIMITS
from safety.report.page import templates
from safety.results import Result


def _limits(table: LoadCases) -> list[tuple[str, str, str]]:
    """Each output, with its label and its limit as the file gives it. A rigid shaft's is on its torque."""
    rows = []
    for name, (label, _) in LIMITS.items():
        key, label = (name, label) if name in table.limits else ("shaft_torque", "shaft torque")
        rows.append((name, label, f"{table.limits[key]:g} {UNITS[key]}"))
    return rows


def render_load_cases(table: LoadCases) -> str:
    # The page's frame takes its colour from a verdict. It is never that of "proved", as most rows are simulated.
    frame = Result("unknown" if table.limits_kept else "unsafe", "", details={"notes": table.notes})
    facts = {"name": table.turbine, "found": table, "limits": _limits(table), "grid_loss_delay": GRID_LOSS_DELAY}
    gusts = [each for row in table.cases if row.case == GUST for each in (row, row.unsupervised) if each]
    facts |= {"gust_rows": gusts, "sha256": table.gust_certificate and certificate_hash(table.gust_certificate)}
    return templates().get_template("load_cases.html").render(facts, result=frame, gaps=[])
