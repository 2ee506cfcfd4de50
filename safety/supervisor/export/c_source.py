"""Writes a supervisor as one file of C99, which is C++ too: constant tables, and the kernel translated."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from safety.supervisor.export.c_kernel import MACROS, CKernel, c_array, c_numbers, c_string
from safety.supervisor.export.heading import heading
from safety.supervisor.export.kernels import WIND_TOLERANCE, kernel_of
from safety.supervisor.export.template import template
from safety.supervisor.export.vectors import Vector
from safety.supervisor.load import AnySupervisor
from safety.supervisor.runtime import Supervisor
from safety.supervisor.standard.codes import STATUSES
from safety.supervisor.standard.runtime import StandardSupervisor
from safety.supervisor.standard.vectors import Step
from safety.supervisor.timing import STANDARD_STEPS

FIXED_CODES = ("RUN", "INVALID_INPUT", "NO_BAND", "OUTSIDE_DOMAIN", "ASSUMPTION_BROKEN")

USAGE = """\
// Compile this file, and declare its functions elsewhere with
//     #define FEATHERLINE_DECLARATIONS_ONLY
//     #include "this file"
// or include it whole in one source file. It allocates nothing, and its only state is the caller's.
"""

_FRAME = """\
#ifdef __cplusplus
extern "C" {{
#endif
{declarations}#ifdef __cplusplus
}}
#endif
#endif

#if !defined(FEATHERLINE_DECLARATIONS_ONLY) && !defined(FEATHERLINE_DEFINED)
#define FEATHERLINE_DEFINED
{macros}"""


def c_source(supervisor: Supervisor, vectors: Sequence[Vector]) -> str:
    code = CKernel(kernel_of(supervisor), ["answer"], narrow=False)
    macros = {"VECTORS": len(vectors)} | {name: number for number, name in enumerate(FIXED_CODES)}
    definitions = [
        c_numbers("double", "vector_inputs", [value for inputs, _ in vectors for value in inputs]),
        c_numbers("int", "vector_codes", [answer for _, answer in vectors]),
        *code.tables(),
        "\ntypedef struct {",
        *code.work_fields(),
        "} fl_work;\n",
        *code.definitions.values(),
        template("ideal_interface.c"),
    ]
    return _c_file(supervisor, USAGE, macros, template("ideal_declarations.c"), definitions)


def standard_c_source(supervisor: StandardSupervisor, steps: Sequence[Step], usage: str = USAGE) -> str:
    code = CKernel(kernel_of(supervisor), ["step", "status", "release"], narrow=True)
    macros: dict[str, float] = {"LONGEST_STEP": STANDARD_STEPS[1], "VECTORS": len(steps), "RUN": 0}
    macros |= {"WIND_TOLERANCE": WIND_TOLERANCE, "ESTIMATES": len(supervisor.estimates)}
    for prefix, names in (("", STATUSES), ("INPUT_", supervisor.inputs), ("ESTIMATE_", supervisor.estimates)):
        macros |= {prefix + name.upper().replace(" ", "_"): number for number, name in enumerate(names)}
    state = "\n".join(["typedef struct { // its fields are private", *code.work_fields(), "} featherline_state;\n"])
    definitions = [
        c_numbers("double", "vector_inputs", [value for step in steps for value in step.inputs]),
        c_numbers("double", "vector_elapsed", [step.elapsed for step in steps]),
        c_numbers("char", "vector_releases", [int(step.release) for step in steps]),
        c_numbers("int", "vector_codes", [step.code for step in steps]),
        c_numbers("char", "vector_statuses", [step.status for step in steps]),
        c_numbers("double", "vector_winds", [step.wind for step in steps]),
        *code.tables(),
        "\ntypedef featherline_state fl_work;\n",
        *code.definitions.values(),
        template("standard_interface.c"),
    ]
    return _c_file(supervisor, usage, macros, state + template("standard_declarations.c"), definitions)


def _c_file(
    supervisor: AnySupervisor, usage: str, macros: Mapping[str, float], declarations: str, definitions: Sequence[str]
) -> str:
    """Users' text appears only in `//` comments and string literals, never in an identifier."""
    parts = [
        # A backslash or its trigraph would extend a comment.
        *(f"// {line}".rstrip() for line in heading(supervisor, r"[\\?]")),
        usage,
        "#ifndef FEATHERLINE_SUPERVISOR_H",
        "#define FEATHERLINE_SUPERVISOR_H",
        f"#define FEATHERLINE_CERTIFICATE_SHA256 {c_string(supervisor.certificate_sha256)}",
        f"#define FEATHERLINE_SAMPLE_TIME {supervisor.timing.sample_time!r}",
        f"#define FEATHERLINE_TRIGGER_DELAY {supervisor.timing.trigger_delay!r}",
        f"#define FEATHERLINE_INPUTS {len(supervisor.inputs)}",
        f"#define FEATHERLINE_CAUSES {len(supervisor.causes)}",
        *(f"#define FEATHERLINE_{name} {value!r}" for name, value in macros.items()),
        _FRAME.format(declarations=declarations, macros=MACROS),
        c_array("char *const", "causes", map(c_string, supervisor.causes)),
        *definitions,
    ]
    return "\n".join(parts) + "#endif\n"
