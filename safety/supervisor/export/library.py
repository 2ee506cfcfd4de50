"""Writes a Bladed-style controller library: the supervisor in C, wrapped around the user's own controller."""

from __future__ import annotations

import hashlib
import shlex
import textwrap
from collections.abc import Sequence
from pathlib import Path

from polymodels.errors import InputError
from polymodels.files import write_atomically
from safety.supervisor.export.c_kernel import c_numbers
from safety.supervisor.export.c_source import standard_c_source
from safety.supervisor.export.template import template
from safety.supervisor.standard.runtime import StandardSupervisor
from safety.supervisor.standard.vectors import Step

PARAMETER_FILE = "featherline.in"
PARTS = ("host", "system", "parameters", "sensors", "stop", "entry")  # each uses only those before it
INSTRUCTIONS = """\
Featherline controller library, for OpenFAST, Bladed and HAWC2. It passes your own controller's demands through
until the supervisor trips. Then it takes the generator's torque away, and pitches on the proved schedule.

1. Build it:  cc -O2 -shared -fPIC THIS_FILE.c -ldl -o featherline.so
   Windows:   gcc -O2 -s -shared THIS_FILE.c -o featherline.dll
2. Write its parameter file, which names your controller:

{parameters}
3. Give the host this library and that file in place of your controller's: in ServoDyn, DLL_FileName and
   DLL_InFile, with DLL_ProcName DISCON. PCMode and VSContrl must be 5, or OpenFAST ignores the stop.
   The host's step (DLL_DT) must be at most {sample_time:g} s for the proof to hold.

"Not armed", "armed" and a trip's time and cause go to the host as notices, and to ROOT.featherline.txt.
"""


def library_source(supervisor: StandardSupervisor, steps: Sequence[Step]) -> str:
    instructions = INSTRUCTIONS.format(
        parameters=textwrap.indent(template(PARAMETER_FILE), "   "), sample_time=supervisor.timing.sample_time
    )
    blames_pitch = [int(cause.startswith("pitch sensor")) for cause in supervisor.causes]
    supervision = [
        *(f"// {line}".rstrip() for line in [*instructions.splitlines(), ""]),
        standard_c_source(supervisor, steps, usage=""),
        "#ifndef FEATHERLINE_DECLARATIONS_ONLY",
        "// The proved schedule, in rad and rad/s; and by answer, whether the pitch's reading is not to be trusted.",
        f"#define LIB_STAGES {len(supervisor.shutdown['rate'])}",
        c_numbers("double", "stage_end", supervisor.shutdown["stage_end"]),
        c_numbers("double", "stage_rate", supervisor.shutdown["rate"]),
        c_numbers("char", "blames_pitch", blames_pitch),
    ]
    wrapper = [template(f"library_{part}.c") for part in PARTS]
    build = hashlib.sha256("".join([*supervision, *wrapper]).encode()).hexdigest()[:32]
    return "\n".join([*supervision, f'#define LIB_BUILD "{build}" // tells checkpoints apart\n', *wrapper, "#endif\n"])


def require_source_name(output: str | Path) -> None:
    """A host would fail to load C text that bears a built library's name, and could not say why."""
    if (path := Path(output)).suffix.lower() in (".so", ".dll", ".dylib", ".in"):
        raise InputError(f"{path}: --format discon writes C source for you to build; name it {path.with_suffix('.c')}")


def parameter_file_beside(output: str | Path) -> Path:
    return Path(output).parent / PARAMETER_FILE


def next_steps(output: Path, sample_time: float) -> list[str]:
    source, built = (shlex.quote(str(path)) for path in (output, output.with_suffix(".so")))
    return [
        f"it is a controller library on standard sensors, proved for a host's step of at most {sample_time:g} s",
        f"build it:  cc -O2 -shared -fPIC {source} -ldl -o {built}",
        f"name your own controller in {parameter_file_beside(output)}, and give the host that file as DLL_InFile",
    ]


def write_parameter_file(output: str | Path) -> None:
    """One that is there already holds the user's own settings, and stays."""
    if not (path := parameter_file_beside(output)).exists():
        write_atomically(path, template(PARAMETER_FILE))
