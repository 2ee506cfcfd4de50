"""Writes a supervisor in IEC 61131-3 Structured Text: one function block, and another that tests it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from safety.supervisor.export.heading import heading
from safety.supervisor.export.kernels import WIND_TOLERANCE, kernel_of
from safety.supervisor.export.st_kernel import StKernel
from safety.supervisor.export.st_tables import Tables, is_writable, literal
from safety.supervisor.export.template import template
from safety.supervisor.export.translate import indented
from safety.supervisor.export.vectors import Vector
from safety.supervisor.load import AnySupervisor
from safety.supervisor.runtime import Supervisor
from safety.supervisor.standard.runtime import StandardSupervisor
from safety.supervisor.standard.vectors import Step


def st_source(supervisor: Supervisor, vectors: Sequence[Vector]) -> str:
    code, tests = StKernel(kernel_of(supervisor)), Tables()
    tests.add("vector_inputs", "LREAL", [value for each, _ in vectors for value in each])
    tests.add("vector_codes", "DINT", [answer for _, answer in vectors])
    blanks = {"body": "\n".join(indented(code.call("answer", [], "cause"))), "count": len(vectors)}
    return _st_file(supervisor, code, tests, blanks)


def standard_st_source(supervisor: StandardSupervisor, steps: Sequence[Step]) -> str:
    code, tests = StKernel(kernel_of(supervisor)), Tables()
    tests.add("vector_inputs", "LREAL", [value for step in steps for value in step.inputs])
    tests.add("vector_elapsed", "LREAL", [step.elapsed for step in steps])
    tests.add("vector_releases", "DINT", [step.release for step in steps])
    tests.add("vector_codes", "DINT", [step.code for step in steps])
    tests.add("vector_statuses", "DINT", [step.status for step in steps])
    tests.add("vector_winds", "LREAL", [step.wind for step in steps])
    blanks = {
        "release": "\n".join(indented(code.call("release", [], ""))),
        "step": "\n".join(code.call("step", ["elapsed"], "cause")),
        "status": "\n".join(code.call("status", [], "status")),
        "sample_time": literal(supervisor.timing.sample_time),
        "last_estimate": len(supervisor.estimates) - 1,
        "wind": supervisor.estimates.index("filtered_wind"),
        "tolerance": literal(WIND_TOLERANCE),
        "count": len(steps),
    }
    return _st_file(supervisor, code, tests, blanks)


def _st_file(supervisor: AnySupervisor, code: StKernel, tests: Tables, blanks: Mapping[str, Any]) -> str:
    """Fills in the two templates of this kind of supervisor. Users' text appears only in the opening comments."""
    numbers, inputs = Tables(), len(supervisor.inputs)
    for key in ("sample_time", "trigger_delay"):  # for the reader; the code does not use them
        seconds = getattr(supervisor.timing, key)
        numbers.constants.append(f"    {key} : LREAL := {literal(seconds if is_writable(seconds) else 0.0)};")
    code.add_tables(numbers)
    parts = [
        *(f"(* {line} *)" if line else "" for line in heading(supervisor, r"(?<=[(/])\*|\*(?=[)/])|[{}]")),
        template(f"{supervisor.sensors}_supervisor.st").format(
            last=inputs - 1,
            sha256=supervisor.certificate_sha256,
            constants="\n".join(numbers.constants),
            variables="\n".join([*numbers.variables, *indented(code.declarations())]),
            preparation=numbers.preparation(),
            **blanks,
        ),
        template(f"{supervisor.sensors}_self_test.st").format(
            constants="\n".join(tests.constants),
            variables="\n".join(["    i : DINT;", *tests.variables]),
            preparation=tests.preparation(),
            last=inputs - 1,
            inputs=inputs,
            **blanks,
        ),
    ]
    return "\n".join(parts)
