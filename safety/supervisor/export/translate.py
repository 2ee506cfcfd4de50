"""Reads a kernel for one supervisor: settled branches are dropped, and expressions are printed with their types."""

from __future__ import annotations

import ast
import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

INTEGER, REAL, FLAG = "int", "float", "bool"
LINE_WIDTH = 116
_OPERATORS = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">"}
_OPERATORS |= {ast.GtE: ">=", ast.Eq: "==", ast.NotEq: "!=", ast.And: "&&", ast.Or: "||"}
_RANKS = {ast.Add: 1, ast.Sub: 1, ast.Mult: 2, ast.Div: 2}


class Kernel(NamedTuple):
    """Functions `f(t, w[, signals], scalars...)`, and the numbers of one supervisor."""

    functions: Sequence[Callable[..., Any]]
    constants: Mapping[str, Any]
    kind_of: Callable[[str], str]  # a field of `t` is an int, a float, Integers or Reals
    tables: Mapping[str, Any]  # the fields of `t` that are in use
    work_sizes: Mapping[str, int]  # the length of each array of `w`


class _Settle(ast.NodeTransformer):
    def __init__(self, kernel: Kernel) -> None:
        self.kernel = kernel

    def visit_Attribute(self, node: ast.Attribute) -> ast.expr:
        if ast.unparse(node.value) == "t" and (kind := self.kernel.kind_of(node.attr)) in (INTEGER, REAL):
            return ast.Constant((int if kind == INTEGER else float)(self.kernel.tables.get(node.attr, 0)))
        return node

    def visit_Name(self, node: ast.Name) -> ast.expr:
        return ast.Constant(self.kernel.constants[node.id]) if node.id in self.kernel.constants else node

    def visit_If(self, node: ast.If) -> Any:
        self.generic_visit(node)
        return (node.body if node.test.value else node.orelse) if isinstance(node.test, ast.Constant) else node

    def visit_AugAssign(self, node: ast.AugAssign) -> ast.stmt:
        self.generic_visit(node)
        return ast.Assign([node.target], ast.BinOp(node.target, node.op, node.value))

    def visit_Expr(self, node: ast.Expr) -> Any:
        return None if isinstance(node.value, ast.Constant) else self.generic_visit(node)


def lines_of(items: Iterable[str], indent: str) -> str:
    """The items with commas between, in lines of a readable length."""
    lines, line = [], indent
    for item in items:
        if len(line) + len(item) > LINE_WIDTH and line != indent:
            lines.append(line.rstrip())
            line = indent
        line += item + ", "
    return "\n".join([*lines, line[:-2]])


def indented(lines: Iterable[str]) -> Iterator[str]:
    return (f"    {line}" for line in lines)


class Translator(ABC):
    """A language says how it spells things; this walks the kernel, and records the tables that it reads."""

    def __init__(self, kernel: Kernel) -> None:
        self.kernel = kernel
        parsed: list[Any] = [_Settle(kernel).visit(ast.parse(inspect.getsource(f))) for f in kernel.functions]
        self.functions: dict[str, ast.FunctionDef] = {module.body[0].name: module.body[0] for module in parsed}
        self.used: dict[str, dict[str, None]] = {"t": {}, "w": {}}
        self.locals: dict[str, dict[str, str]] = {name: dict(self.parameters(name)) for name in self.functions}

    @abstractmethod
    def literal(self, value: float) -> str: ...

    @abstractmethod
    def variable(self, function: str, name: str) -> str: ...

    @abstractmethod
    def element(self, owner: str, name: str, index: str) -> str: ...

    @abstractmethod
    def operator(self, symbol: str) -> str: ...

    @abstractmethod
    def builtin(self, name: str, kind: str, arguments: list[str]) -> str: ...

    def parameters(self, function: str) -> list[tuple[str, str]]:
        """The scalar ones. `t`, `w` and `signals` mean the same in every function."""
        given = ((each.arg, ast.unparse(each.annotation or each)) for each in self.functions[function].args.args)
        return [(name, kind) for name, kind in given if kind in (INTEGER, REAL)]

    def returns(self, function: str) -> str:
        return ast.unparse(self.functions[function].returns or ast.Constant(None))

    def called(self, node: ast.expr, function: str) -> tuple[str, list[str]] | None:
        """If this is a call of a kernel function: its name and scalar arguments."""
        if not (isinstance(node, ast.Call) and (name := ast.unparse(node.func)) in self.functions):
            return None
        scalars = node.args[len(node.args) - len(self.parameters(name)) :]
        return name, [self.expression(each, function)[0] for each in scalars]

    def target(self, node: ast.expr, kind: str, function: str) -> str:
        if isinstance(node, ast.Name):
            self.locals[function].setdefault(node.id, kind)
        text, declared = self.expression(node, function)
        return self._agreeing([(text, declared), (text, kind)])[0][0]

    def loop(self, node: ast.For, function: str) -> tuple[str, str, str]:
        """The counter, its first value, and the value that ends the loop."""
        assert isinstance(node.iter, ast.Call) and len(node.iter.args) <= 2
        first, end = ["0", *(self.expression(each, function)[0] for each in node.iter.args)][-2:]
        return self.target(node.target, INTEGER, function), first, end

    def expression(self, node: ast.expr, function: str, rank: int = 0) -> tuple[str, str]:
        """Its text and kind. It is bracketed if it binds less tightly than `rank`, so the order is Python's."""
        own = 0
        match node:
            case ast.Constant(value=int(value) | float(value)):
                text, kind, own = self.literal(value), type(value).__name__, 0 if value < 0 else 3
            case ast.Name(id=name):
                return self.variable(function, name), self.locals[function][name]
            case ast.Subscript(value=ast.Attribute(value=ast.Name(id=owner), attr=name), slice=index):
                self.used[owner][name] = None
                kind = INTEGER if owner == "t" and self.kernel.kind_of(name) == "Integers" else REAL
                return self.element(owner, name, self.expression(index, function)[0]), kind
            case ast.Subscript(value=ast.Name(id="signals"), slice=index):
                return f"signals[{self.expression(index, function)[0]}]", REAL
            case ast.Call(func=ast.Name(id=name), args=arguments):
                texts, kind = self._agreeing([self.expression(each, function) for each in arguments])
                return self.builtin(name, kind, texts), name if name in (INTEGER, REAL) else kind
            case ast.UnaryOp(op=op, operand=operand):
                text, kind = self.expression(operand, function, 3)
                text = self.operator("!" if isinstance(op, ast.Not) else "-") + text
            case ast.BinOp(left=left, op=op, right=right):
                own = _RANKS[type(op)]
                sides = [self.expression(left, function, own), self.expression(right, function, own + 1)]
                texts, kind = self._agreeing(sides)
                if isinstance(op, ast.Div) and kind != REAL:
                    raise TypeError(f"the kernel divides integers, which each language does differently: {texts}")
                text = f" {_OPERATORS[type(op)]} ".join(texts)
            case ast.Compare(left=left, ops=[test], comparators=[right]):
                texts, _ = self._agreeing([self.expression(each, function, 1) for each in (left, right)])
                text, kind = f" {self.operator(_OPERATORS[type(test)])} ".join(texts), FLAG
            case ast.BoolOp(op=joint, values=values):
                texts, kind = self._agreeing([self.expression(each, function, 1) for each in values])
                text = f" {self.operator(_OPERATORS[type(joint)])} ".join(texts)
            case _:
                raise NotImplementedError(ast.unparse(node))
        return f"({text})" if own < rank else text, kind

    @staticmethod
    def _agreeing(parts: list[tuple[str, str]]) -> tuple[list[str], str]:
        if len({kind for _, kind in parts}) != 1:
            raise TypeError(f"the kernel mixes types: {parts}")
        return [text for text, _ in parts], parts[0][1]
