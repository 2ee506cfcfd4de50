"""A kernel and its tables in C99, which is C++ too."""

from __future__ import annotations

import ast
import re
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from safety.supervisor.export.translate import FLAG, INTEGER, REAL, Kernel, Translator, indented, lines_of

MAX_NAME_BYTES = 1000  # C99 promises string literals of only 4095
LEAST_NARROWED = 1000  # entries; a smaller table saves too little to pay for converting each read
TYPES = {INTEGER: "int32_t", FLAG: "int", REAL: "double", "None": "void", "Integers": "int32_t", "Reals": "double"}
# Words of C and C++ that Python would let a kernel's variable have.
KEYWORDS = {"auto", "case", "char", "const", "default", "delete", "do", "double", "explicit", "export", "friend"}
KEYWORDS |= {"long", "new", "operator", "register", "short", "signed", "static", "switch", "template", "this", "union"}

MACROS = """\
#include <float.h>
#include <stdint.h>

#if defined(__FAST_MATH__) || defined(__ASSOCIATIVE_MATH__) || defined(_M_FP_FAST) \\
    || (defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__)
#error "fast-math would remove the NaN test and void the rounding guard"
#endif
#if FLT_RADIX != 2 || DBL_MANT_DIG < 53 || DBL_MAX_EXP < 1024
#error "the rounding guard needs 64-bit doubles"
#endif

#if defined(__GNUC__) && __GNUC__ >= 8
#define FL_UNROLL _Pragma("GCC unroll 16")
#else
#define FL_UNROLL
#endif
#if !defined(__cplusplus)
#define FL_RESTRICT restrict
#elif defined(__GNUC__) || defined(_MSC_VER)
#define FL_RESTRICT __restrict
#else
#define FL_RESTRICT
#endif
#ifdef __GNUC__
#define fl_abs __builtin_fabs
#else
static inline double fl_abs(double x) { return x < 0 ? -x : x; }
#endif
#define FL_MAX(a, b) ((b) > (a) ? (b) : (a))
#define FL_MIN(a, b) ((b) < (a) ? (b) : (a))
"""


class CKernel(Translator):
    """The `entries` and all that they call. With `narrow`, large tables take the smallest type that is exact."""

    def __init__(self, kernel: Kernel, entries: Sequence[str], narrow: bool) -> None:
        super().__init__(kernel)
        self.narrow = narrow
        self.table_types: dict[str, str] = {}
        self.definitions: dict[str, str] = {}  # callees first
        for entry in entries:
            self.define(entry)

    def tables(self) -> list[str]:
        return [c_numbers(self.table_types[name], name, self.kernel.tables[name]) for name in self.used["t"]]

    def work_fields(self) -> list[str]:
        return [f"    double {name}[{self.kernel.work_sizes[name]}];" for name in self.used["w"]]

    def literal(self, value: float) -> str:
        return repr(value)

    def variable(self, function: str, name: str) -> str:
        return f"{name}_" if name in KEYWORDS else name

    def element(self, owner: str, name: str, index: str) -> str:
        if owner == "w":
            return f"w->{name}[{index}]"
        kind = TYPES[self.kernel.kind_of(name)]
        if name not in self.table_types:
            self.table_types[name] = _narrowest(kind, self.kernel.tables[name]) if self.narrow else kind
        widening = f"({kind})" * (self.table_types[name] != kind)  # C would multiply two floats as floats
        return f"{widening}fl_{name}[{index}]"

    def operator(self, symbol: str) -> str:
        return symbol

    def builtin(self, name: str, kind: str, arguments: list[str]) -> str:
        spelling = f"({TYPES[name]})" if name in TYPES else "fl_abs" if name == "abs" else f"FL_{name.upper()}"
        return f"{spelling}({', '.join(arguments)})"

    def define(self, function: str) -> None:
        body, given = list(self.block(self.functions[function].body, function)), dict(self.parameters(function))
        declared = {
            kind: [self.variable(function, n) for n, k in self.locals[function].items() if k == kind and n not in given]
            for kind in TYPES
        }
        declarations = [f"{TYPES[kind]} {', '.join(names)};" for kind, names in declared.items() if names]
        if not any("w->" in line or "(w" in line for line in body):  # compilers warn of an unused parameter
            declarations.append("(void)w;")
        parameters = ["fl_work *FL_RESTRICT w", *(f"const double *{name}" for name in self._signals(function))]
        parameters += [f"{TYPES[kind]} {self.variable(function, name)}" for name, kind in given.items()]
        head = f"static {TYPES[self.returns(function)]} fl_{function}({', '.join(parameters)})"
        self.definitions[function] = "\n".join([head, "{", *indented([*declarations, *body]), "}\n"])

    def _signals(self, function: str) -> list[str]:
        return [each.arg for each in self.functions[function].args.args if each.arg == "signals"]

    def value(self, node: ast.expr, function: str) -> tuple[str, str]:
        if (call := self.called(node, function)) is None:
            return self.expression(node, function)
        name, arguments = call
        if name not in self.definitions:
            self.define(name)
        return f"fl_{name}({', '.join(['w', *self._signals(name), *arguments])})", self.returns(name)

    def block(self, nodes: Sequence[ast.stmt], function: str) -> Iterator[str]:
        for node in nodes:
            match node:
                case ast.Assign(targets=[target], value=value):
                    text, kind = self.value(value, function)
                    yield f"{self.target(target, kind, function)} = {text};"
                case ast.Expr(value=value):
                    yield f"{self.value(value, function)[0]};"
                case ast.Return(value=ast.expr() as value):
                    yield f"return {self.value(value, function)[0]};"
                case ast.Break():
                    yield "break;"
                case ast.If():
                    yield f"if ({self.expression(node.test, function)[0]}) {{"
                    yield from indented(self.block(node.body, function))
                    if node.orelse:
                        yield "} else {"
                        yield from indented(self.block(node.orelse, function))
                    yield "}"
                case ast.For():
                    i, first, end = self.loop(node, function)
                    plain = end.isdigit() and not any(isinstance(each, ast.If) for each in node.body)
                    yield f"{'FL_UNROLL ' * plain}for ({i} = {first}; {i} < {end}; {i}++) {{"
                    yield from indented(self.block(node.body, function))
                    yield "}"
                case _:
                    raise NotImplementedError(ast.unparse(node))


def c_string(text: str) -> str:
    data = text.encode(errors="replace")[:MAX_NAME_BYTES].decode(errors="ignore").encode()
    return '"' + re.sub(rb"[^\w .,:-]", lambda found: b"\\%03o" % found[0][0], data).decode() + '"'


def c_numbers(kind: str, name: str, values: Sequence[float]) -> str:
    """Each is the shortest decimal that rounds to it, as C++ before 2017 has no hexadecimal. C has no empty array."""
    return c_array(kind, name, (f"{np.float32(x)!s}f" if x and kind == "float" else str(x or 0) for x in values or [0]))


def c_array(kind: str, name: str, literals: Iterable[str]) -> str:
    return f"static const {kind} fl_{name}[] = {{\n{lines_of(literals, '    ')}\n}};"


def _narrowest(kind: str, values: Sequence[float]) -> str:
    """The smallest type that holds every value exactly."""
    name, dtype = {"int32_t": ("int16_t", np.int16), "double": ("float", np.float32)}[kind]
    numbers = np.array(values)
    with np.errstate(over="ignore"):
        return name if len(values) >= LEAST_NARROWED and np.array_equal(numbers.astype(dtype), numbers) else kind
