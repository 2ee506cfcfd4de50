"""Writes a supervisor as one Python file that needs only the standard library."""

from __future__ import annotations

import inspect
from collections.abc import Mapping, Sequence
from typing import Any

from safety.supervisor.export.heading import heading
from safety.supervisor.export.kernels import WIND_TOLERANCE, kernel_of
from safety.supervisor.export.template import template
from safety.supervisor.export.translate import lines_of
from safety.supervisor.export.vectors import Vector
from safety.supervisor.load import AnySupervisor
from safety.supervisor.runtime import Supervisor
from safety.supervisor.standard.codes import STATUSES
from safety.supervisor.standard.runtime import StandardSupervisor
from safety.supervisor.standard.vectors import Step

PREAMBLE = '''\
"""A Featherline supervisor. Run this file to test it; use `Monitor` to supervise."""

from __future__ import annotations

from collections.abc import Mapping
from types import SimpleNamespace
'''

MAIN = """\
if __name__ == "__main__":
    failed = self_test()
    print(f"{failed} of {len(VECTORS) + 1} tests failed")
    raise SystemExit(failed > 0)
"""


def python_source(supervisor: Supervisor, vectors: Sequence[Vector]) -> str:
    return _python_file(supervisor, vectors, {}, template("ideal_interface.py.txt"))


def standard_python_source(supervisor: StandardSupervisor, steps: Sequence[Step]) -> str:
    names = {"STATUSES": STATUSES, "ESTIMATES": supervisor.estimates, "WIND_TOLERANCE": WIND_TOLERANCE}
    return _python_file(supervisor, list(map(tuple, steps)), names, template("standard_interface.py.txt"))


def _python_file(supervisor: AnySupervisor, vectors: Sequence[Any], names: Mapping[str, Any], interface: str) -> str:
    """Users' text appears only in comments, below the lines that could name an encoding, and in literals."""
    kernel = kernel_of(supervisor)
    own = {
        "CERTIFICATE_SHA256": supervisor.certificate_sha256,
        "SETTINGS": supervisor.timing.to_json(),
        "INPUTS": supervisor.inputs,
        "UNITS": supervisor.units,
        "CAUSES": supervisor.causes,
        "WORK": kernel.work_sizes,
        **names,
    }
    if shared := kernel.constants.keys() & {*own, "VECTORS", "TABLES"}:
        raise TypeError(f"the kernel uses names of the export's own: {shared}")
    parts = [
        PREAMBLE,
        *(f"# {line}".rstrip() for line in heading(supervisor, r"\\")),
        *(f"{name} = {value!a}" for name, value in {**kernel.constants, **own}.items()),
        "VECTORS = [",
        *(f"    {vector!r}," for vector in vectors),
        "]\nTABLES = SimpleNamespace(",
        *(
            f"    {name}=(\n{lines_of(map(repr, value), ' ' * 8)},\n    ),"
            if isinstance(value, list) and value
            else f"    {name}={value!r},"
            for name, value in kernel.tables.items()
        ),
        ")\n\n",
        *(inspect.getsource(function) + "\n" for function in kernel.functions),
        interface + "\n",
        MAIN,
    ]
    return "\n".join(parts)
