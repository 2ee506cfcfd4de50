"""Writes a supervisor as one C99 file: constant tables, and the evaluation of `runtime`."""

from __future__ import annotations

import json
import re
import textwrap
from collections.abc import Iterable, Iterator
from typing import Any

from safety.supervisor.runtime import Observer, Supervisor

MAX_NAME_BYTES = 1000  # C99 promises string literals of only 4095

USAGE = """\
// Compile this file, and declare its functions elsewhere with
//     #define FEATHERLINE_DECLARATIONS_ONLY
//     #include "this file"
// or include it whole in one source file. It keeps no state and allocates nothing.
"""

DECLARATIONS = """\
#ifdef __cplusplus
extern "C" {
#endif
// 0 to keep running; any other answer means trip.
int featherline_step(const double input[FEATHERLINE_INPUTS]);
// The name of an answer, in UTF-8.
const char *featherline_cause(int code);
#ifdef __cplusplus
}
#endif
#endif

#if !defined(FEATHERLINE_DECLARATIONS_ONLY) && !defined(FEATHERLINE_DEFINED)
#define FEATHERLINE_DEFINED
#include <float.h>
#include <stdint.h>

#if defined(__FAST_MATH__) || defined(__ASSOCIATIVE_MATH__) || defined(_M_FP_FAST) \\
    || (defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__)
#error "fast-math would remove the NaN test and void the rounding guard"
#endif
#if FLT_RADIX != 2 || DBL_MANT_DIG < 53 || DBL_MAX_EXP < 1024
#error "the rounding guard needs 64-bit doubles"
#endif

typedef struct { double low, high; int32_t first_cell, end_cell; } fl_region;
typedef struct { double low, high, center, scale; } fl_axis;
typedef struct { double spread; int32_t first_product, products, first_check, end_check; } fl_cell;
typedef struct { double relative, absolute; int32_t code, part[4]; } fl_check;
typedef struct { int32_t first, second; } fl_pair;
"""

HELPERS = """\
static double fl_abs(double x)
{
#ifdef __GNUC__
    return __builtin_fabs(x);
#else
    return x < 0 ? -x : x;
#endif
}
"""

OBSERVE = """\
// Model states from the signals. Returns 0 if a signal is beyond every domain.
static int fl_observe(const double *input, double *point)
{
    double position = (input[FL_SIGNALS] - FL_FIRST_PITCH) * FL_NODES_PER_RADIAN, share;
    int32_t i, node;
    for (i = 0; i < FEATHERLINE_INPUTS; i++) point[i] = i < FL_SIGNALS ? 0 : input[i];
    for (i = 0; i < FL_SIGNALS; i++)
        if (!(fl_abs(input[i]) <= fl_limits[i])) return 0;
    position = position < 0 ? 0 : position > FL_LAST_NODE ? FL_LAST_NODE : position;
    node = position < FL_LAST_NODE ? (int32_t)position : FL_LAST_NODE - 1;
    share = position - node;
    for (i = 0; i < FL_ENTRIES; i++) {
        const double here = fl_table[node * FL_ENTRIES + i], next = fl_table[(node + 1) * FL_ENTRIES + i];
        point[fl_entries[i].first] += (here + share * (next - here)) * input[fl_entries[i].second];
    }
    return 1;
}
"""

COPY = """\
static int fl_observe(const double *input, double *point)
{
    int32_t i;
    for (i = 0; i < FEATHERLINE_INPUTS; i++) point[i] = input[i];
    return 1;
}
"""

EVALUATION = """\
// Whether a + b w + c w^2, plus its rounding guard, is <= 0 for every w within spread of middle.
static int fl_passes(const fl_check *check, const double *monomial, double middle, double spread)
{
    double values[3], sizes[3], b, c, slope, reach, rise, guard;
    int32_t k, i;
    for (k = 0; k < 3; k++) {
        double value = 0, size = 0;
        for (i = check->part[k]; i < check->part[k + 1]; i++) {
            const double term = fl_coefficients[i] * monomial[fl_monomials[i]];
            value += term;
            size += fl_abs(term);
        }
        values[k] = value;
        sizes[k] = size;
    }
    b = values[1];
    c = values[2];
    slope = fl_abs(b + 2 * c * middle);
    reach = fl_abs(middle) + spread;
    rise = slope < -2 * c * spread ? slope * (slope / (-4 * c)) : (slope + c * spread) * spread;
    guard = check->relative * (sizes[0] + (sizes[1] + sizes[2] * reach) * reach) + check->absolute;
    return values[0] + (b + c * middle) * middle + rise + guard <= 0;
}

static int fl_cell_code(int32_t index, const double *point)
{
    const fl_cell *cell = &fl_cells[index];
    const fl_axis *axis = &fl_axes[index * FEATHERLINE_INPUTS];
    const fl_pair *product = &fl_products[cell->first_product];
    double scaled[FEATHERLINE_INPUTS], monomial[FL_MONOMIALS];
    int32_t i;
    for (i = FEATHERLINE_INPUTS - 1; i >= 0; i--) {
        if (!(axis[i].low <= point[i] && point[i] <= axis[i].high)) return FEATHERLINE_OUTSIDE_DOMAIN;
        scaled[i] = (point[i] - axis[i].center) * axis[i].scale;
    }
    monomial[0] = 1;
    for (i = 0; i < cell->products; i++) monomial[i + 1] = monomial[product[i].first] * scaled[product[i].second];
    for (i = cell->first_check; i < cell->end_check; i++)
        if (!fl_passes(&fl_checks[i], monomial, scaled[FEATHERLINE_INPUTS - 1], cell->spread))
            return (int)fl_checks[i].code;
    return FEATHERLINE_RUN;
}

int featherline_step(const double input[FEATHERLINE_INPUTS])
{
    const double last = input[FEATHERLINE_INPUTS - 1];
    double point[FEATHERLINE_INPUTS];
    int cause = FEATHERLINE_NO_BAND, plausible;
    int32_t i, k;
    for (i = 0; i < FEATHERLINE_INPUTS; i++)
        if (!(fl_abs(input[i]) <= DBL_MAX)) return FEATHERLINE_INVALID_INPUT;
    plausible = fl_observe(input, point);
    for (i = 0; i < FL_REGIONS; i++) {
        if (!(fl_regions[i].low <= last && last <= fl_regions[i].high)) continue;
        if (!plausible) return FEATHERLINE_OUTSIDE_DOMAIN;
        for (k = fl_regions[i].first_cell; k < fl_regions[i].end_cell; k++) {
            const int code = fl_cell_code(k, point);
            if (code == FEATHERLINE_RUN) return code;
            if (code > cause) cause = code;
        }
    }
    return cause;
}

const char *featherline_cause(int code)
{
    return code >= 0 && code < FEATHERLINE_CAUSES ? fl_causes[code] : "unknown code";
}
#endif
"""


def c_source(supervisor: Supervisor, summary: dict[str, Any]) -> str:
    """Users' text appears only in `//` comments and string literals, never in an identifier."""
    codes = ("RUN", "INVALID_INPUT", "NO_BAND", "OUTSIDE_DOMAIN", "ASSUMPTION_BROKEN")
    interface = [
        "#ifndef FEATHERLINE_SUPERVISOR_H",
        "#define FEATHERLINE_SUPERVISOR_H",
        f"#define FEATHERLINE_CERTIFICATE_SHA256 {_string(summary['certificate_sha256'])}",
        f"#define FEATHERLINE_INPUTS {len(supervisor.inputs)}",
        f"#define FEATHERLINE_CAUSES {len(supervisor.causes)}",
        *(f"#define FEATHERLINE_{name} {code}" for code, name in enumerate(codes)),
    ]
    observer = [*_observer_tables(supervisor.observer), OBSERVE] if supervisor.observer else [COPY]
    heading = map(_comment, _description(supervisor, summary))
    return "\n".join([*heading, USAGE, *interface, DECLARATIONS, *_tables(supervisor), HELPERS, *observer, EVALUATION])


def _description(supervisor: Supervisor, summary: dict[str, Any]) -> Iterator[str]:
    yield f"Featherline supervisor: {supervisor.name}"
    yield f"Generated from the certificate with SHA-256 {summary['certificate_sha256']}"
    yield f"Scope: {supervisor.scope}. {summary['meaning']}"
    if "limits" in summary:
        yield f"Limits: {', '.join(summary['limits'])}"
    yield ""
    for k, (name, unit) in enumerate(zip(supervisor.inputs, supervisor.units, strict=True)):
        yield f"input[{k}]: {name} ({unit})"
    yield from (f"location {k}: {name}" for k, name in enumerate(supervisor.locations))
    yield ""
    yield from (f"answer {k}: {name}" for k, name in enumerate(supervisor.causes))
    for k, claim in enumerate(summary["claims"], 1):
        yield ""
        yield f"Claim {k} assumes:" if claim["assumptions"] else f"Claim {k} has no assumption."
        yield from (f"- {line}" for line in claim["assumptions"])
        if claim["ellipsoid"]:
            yield "Its ellipsoid, (x - center)' matrix (x - center) <= 1, is a summary; the code tests the barriers."
            yield from (f"- {key}: {json.dumps(value)}" for key, value in claim["ellipsoid"].items())
    yield ""


def _comment(text: str) -> str:
    """A line end would close the comment; a backslash or its trigraph would extend it."""
    plain = re.sub(r"[^ -~]|[\\?]", lambda found: f"<U+{ord(found[0]):04X}>", text)
    return "\n".join(f"// {line}" for line in textwrap.wrap(plain, 116, subsequent_indent="  ")) or "//"


def _string(text: str) -> str:
    data = text.encode(errors="replace")[:MAX_NAME_BYTES].decode(errors="ignore").encode()
    return '"' + re.sub(rb"[^\w .,:-]", lambda found: b"\\%03o" % found[0][0], data).decode() + '"'


def _literal(value: Any) -> str:
    if isinstance(value, tuple):
        return "{" + ",".join(map(_literal, value)) + "}"
    return value.hex() if isinstance(value, float) else _string(value) if isinstance(value, str) else str(value)


def _array(kind: str, name: str, values: Iterable[Any]) -> str:
    lines = [""]
    for literal in map(_literal, values):
        if len(lines[-1]) + len(literal) > 114:
            lines.append("")
        lines[-1] += f" {literal},"
    return f"static const {kind} {name}[] = {{\n" + "".join(f"   {line}\n" for line in lines if line) + "};"


def _tables(supervisor: Supervisor) -> Iterator[str]:
    regions: list[Any] = []
    cells: list[Any] = []
    axes: list[Any] = []
    checks: list[Any] = []
    products: list[Any] = []
    terms: list[tuple[int, float]] = []
    for region in supervisor.regions:
        regions.append((region.low, region.high, len(cells), len(cells) + len(region.cells)))
        for cell in region.cells:
            cells.append((cell.spread, len(products), len(cell.products), len(checks), len(checks) + len(cell.checks)))
            axes += zip(cell.low, cell.high, cell.center, cell.scale, strict=True)
            products += cell.products
            for check in cell.checks:
                starts = [len(terms)]
                for part in check.parts:
                    terms += part
                    starts.append(len(terms))
                checks.append((check.relative, check.absolute, check.code, tuple(starts)))
    monomials = 2 + max(len(cell.products) for region in supervisor.regions for cell in region.cells)
    terms = terms or [(0, 0.0)]  # C has no empty array
    yield f"#define FL_REGIONS {len(regions)}\n#define FL_MONOMIALS {monomials}"
    yield _array("char *const", "fl_causes", supervisor.causes)
    yield _array("fl_region", "fl_regions", regions)
    yield _array("fl_cell", "fl_cells", cells)
    yield _array("fl_axis", "fl_axes", axes)
    yield _array("fl_pair", "fl_products", products or [(0, 0)])
    yield _array("fl_check", "fl_checks", checks or [(0.0, 0.0, 0, (0, 0, 0, 0))])
    yield _array("uint16_t" if monomials < 2**16 else "int32_t", "fl_monomials", (index for index, _ in terms))
    yield _array("double", "fl_coefficients", (coefficient for _, coefficient in terms)) + "\n"


def _observer_tables(observer: Observer) -> Iterator[str]:
    yield f"#define FL_SIGNALS {len(observer.limits)}"
    yield f"#define FL_ENTRIES {len(observer.entries)}"
    yield f"#define FL_LAST_NODE {len(observer.table) - 1}"
    yield f"#define FL_FIRST_PITCH ({observer.first_pitch.hex()})"
    yield f"#define FL_NODES_PER_RADIAN {observer.nodes_per_radian.hex()}"
    yield _array("double", "fl_limits", observer.limits)
    yield _array("fl_pair", "fl_entries", observer.entries)
    yield _array("double", "fl_table", (value for node in observer.table for value in node)) + "\n"
