"""A kernel and its tables in IEC 61131-3 Structured Text."""

from __future__ import annotations

import ast
from collections.abc import Iterator, Sequence

from safety.supervisor.export.st_tables import Tables, is_writable, literal
from safety.supervisor.export.translate import FLAG, INTEGER, REAL, Kernel, Translator, indented

TYPES = {INTEGER: "DINT", FLAG: "BOOL", REAL: "LREAL", "Integers": "DINT", "Reals": "LREAL"}
OPERATORS = {"==": "=", "!=": "<>", "&&": "AND", "||": "OR", "!": "NOT "}
BUILTINS = {INTEGER: "TRUNC", REAL: "DINT_TO_LREAL"}


class StKernel(Translator):
    """Calls are written out in place: dialects differ in how functions share arrays. Prefixes avoid keywords."""

    def __init__(self, kernel: Kernel) -> None:
        super().__init__(kernel)
        self.written: set[str] = set()  # the functions that have been called
        self.far: dict[float, int] = {}  # numbers that no literal can hold, with their places in a table

    def add_tables(self, numbers: Tables) -> None:
        """Those that the calls so far have read."""
        for name in self.used["t"]:
            numbers.add(f"table_{name}", TYPES[self.kernel.kind_of(name)], self.kernel.tables[name])
        numbers.add("table_far", "LREAL", list(self.far))

    def declarations(self) -> Iterator[str]:
        """The variables of the calls so far."""
        for name in self.used["w"]:
            yield f"work_{name} : ARRAY[0..{self.kernel.work_sizes[name] - 1}] OF LREAL;"
        for function, names in self.locals.items():
            if function in self.written:
                yield from (f"{self.variable(function, name)} : {TYPES[kind]};" for name, kind in names.items())

    def literal(self, value: float) -> str:
        if not is_writable(value):
            return f"table_far[{self.far.setdefault(value, len(self.far))}]"
        return f"LREAL#{literal(value)}" if isinstance(value, float) else str(value)

    def variable(self, function: str, name: str) -> str:
        return f"{function}_{name}"

    def element(self, owner: str, name: str, index: str) -> str:
        return f"{'table' if owner == 't' else 'work'}_{name}[{index}]"

    def operator(self, symbol: str) -> str:
        return OPERATORS.get(symbol, symbol)

    def builtin(self, name: str, kind: str, arguments: list[str]) -> str:
        return f"{BUILTINS.get(name, name.upper())}({', '.join(arguments)})"

    def call(self, name: str, arguments: list[str], result: str) -> Iterator[str]:
        self.written.add(name)
        yield f"(* {name} *)"
        for (parameter, _), argument in zip(self.parameters(name), arguments, strict=True):
            yield f"{self.variable(name, parameter)} := {argument};"
        yield from self.block(self.functions[name].body, name, result)
        yield f"(* end of {name} *)"

    def block(self, nodes: Sequence[ast.stmt], function: str, result: str = "") -> Iterator[str]:
        for node in nodes:
            match node:
                case ast.Assign(targets=[target], value=value) if call := self.called(value, function):
                    yield from self.call(*call, self.target(target, self.returns(call[0]), function))
                case ast.Assign(targets=[target], value=value):
                    text, kind = self.expression(value, function)
                    yield f"{self.target(target, kind, function)} := {text};"
                case ast.Expr(value=value) if call := self.called(value, function):
                    yield from self.call(*call, "")
                case ast.Return(value=ast.expr() as value) if result:
                    yield f"{result} := {self.expression(value, function)[0]};"
                case ast.Break():
                    yield "EXIT;"
                case ast.If():
                    yield f"IF {self.expression(node.test, function)[0]} THEN"
                    yield from indented(self.block(node.body, function))
                    if node.orelse:
                        yield "ELSE"
                        yield from indented(self.block(node.orelse, function))
                    yield "END_IF;"
                case ast.For():
                    i, first, end = self.loop(node, function)
                    yield f"FOR {i} := {first} TO {int(end) - 1 if end.isdigit() else f'{end} - 1'} DO"
                    yield from indented(self.block(node.body, function))
                    yield "END_FOR;"
                case _:
                    raise NotImplementedError(ast.unparse(node))
