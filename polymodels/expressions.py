"""Parses text to exact polynomials and regions, with elementary functions where a `Scope` gives the names.

Nothing is ever evaluated as code.
"""

from __future__ import annotations

import difflib
import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from decimal import Decimal
from typing import NamedTuple

from polymodels.elementary import PARTIAL
from polymodels.errors import InputError
from polymodels.functions import OF_ONE, OF_SEVERAL, PI, apply
from polymodels.polynomial import ONE, Call, Monomial, Polynomial, Rational, calls_in, monomial_product, rational
from polymodels.system import Region

MAX_LENGTH = 2_000_000
MAX_NESTING = 50
MAX_DEGREE = 40
MAX_TERMS = 20_000
MAX_EXPONENT = 1000
MAX_DIGITS = 1000  # half of what the checker reads, which leaves room for the proof
MAX_PRODUCTS = 300_000  # of one term by another, beyond two for each character
MAX_FILE_PRODUCTS = 1_000_000  # the same for all of a file's expressions: about two seconds
MAX_CALLS = 2000  # in a file
_MAX_BITS = math.ceil(MAX_DIGITS * math.log2(10))
TOO_MANY_DIGITS = f"a number needs more than the limit of {MAX_DIGITS} digits"

NAME = re.compile(r"[^\W\d]\w*")
RAISED_DIGITS = "⁰¹²³⁴⁵⁶⁷⁸⁹"
_LOWERED = str.maketrans(RAISED_DIGITS + "⁻", "0123456789-")
_UP_TO_RAISED = re.compile(f"[^{RAISED_DIGITS}]*")
_TOKEN = re.compile(
    rf"(?P<raised>⁻?[{RAISED_DIGITS}]+)|"
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    rf"|(?P<name>{NAME.pattern})|(?P<symbol>\*\*|[<>=!]=|\S)"
)
_SPELLINGS = {
    "**": "^",
    "<": "<=",
    ">": ">=",
    "=": "==",
    "\N{MINUS SIGN}": "-",
    "\N{EN DASH}": "-",
    "\N{MULTIPLICATION SIGN}": "*",
    "\N{MIDDLE DOT}": "*",
    "\N{LESS-THAN OR EQUAL TO}": "<=",
    "\N{GREATER-THAN OR EQUAL TO}": ">=",
}
_RELATIONS = ("<=", ">=", "==")
_ONE_EACH = "give each relation as its own entry of the list"
_HINTS = {
    ",": f"decimals take a point, as in 0.5; {_ONE_EACH}",
    "!=": "only <=, >=, <, > and == are relations",
    ")": "it has no matching '('",
    **dict.fromkeys(("and", "&"), _ONE_EACH),
    **dict.fromkeys(("or", "|"), "a union is written as several pieces"),
    **dict.fromkeys(_RELATIONS, "a relation cannot stand here"),
}

Names = Mapping[str, Polynomial]  # what each name stands for


class Scope(dict[str, Polynomial]):
    """The names of one problem. Its expressions may hold functions, and share one allowance of work."""

    products_left, calls_left = MAX_FILE_PRODUCTS, MAX_CALLS

    def __init__(self, *names: Names) -> None:
        super().__init__(*names)
        self.used: set[str] = set()
        self.cancelled: dict[Call, str] = {}  # each log, sqrt or divisor that dropped out, and the text that had it


def variables(names: Iterable[str]) -> dict[str, Polynomial]:
    """Names that stand for themselves."""
    return {name: Polynomial.variable(name) for name in names}


def parse_polynomial(text: str, names: Names) -> Polynomial:
    """The exact polynomial that the text spells. An InputError gives the column at fault."""
    parser = _Parser(text, names)
    value = parser.sum()
    parser.expect("end")
    parser.record_cancelled([value])
    return value


def parse_region(text: str, names: Names) -> Region:
    """A relation, or a chain such as `0 <= x <= 1`. Strict relations are read as closed."""
    parser = _Parser(text, names)
    region = parser.region()
    parser.record_cancelled(region)
    return region


def suggestion(word: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown word: the nearest known one, or else a few of them."""
    options = list(known)
    folded = {option.casefold(): option for option in options}
    if close := difflib.get_close_matches(word[:100].casefold(), folded, n=1):
        return f"; did you mean {folded[close[0]]!r}?"
    return f"; known here: {', '.join(options[:20])}{', ...' * (len(options) > 20)}" if options else ""


def exact_number(value: object) -> Rational:
    """The exact value of a finite number, if it is within the limit on digits."""
    if isinstance(value, Decimal):
        _, digits, exponent = value.as_tuple()
        if len(digits) > MAX_DIGITS or abs(int(exponent)) > MAX_DIGITS:
            raise InputError(TOO_MANY_DIGITS)
    exact = rational(value)
    if exact.height_bits() > _MAX_BITS:
        raise InputError(TOO_MANY_DIGITS)
    return exact


class _Token(NamedTuple):
    kind: str  # "number", "name", "end", or the symbol in its plain spelling
    text: str
    column: int

    def fault(self, cause: str) -> InputError:
        return InputError(f"column {self.column}: {cause}")


def _tokens(text: str, names: Names) -> Iterator[_Token]:
    position = 0
    while match := _TOKEN.search(text, position):
        word, kind, column = match[0], str(match.lastgroup), match.start() + 1
        if kind == "name" and not word.isascii() and word not in names:  # x² is a power, unless it was declared
            word = _UP_TO_RAISED.findall(word)[0]
        position = match.start() + len(word)
        if kind == "raised":
            yield _Token("^", word, column)
            yield _Token("number", word.translate(_LOWERED), column)
        else:
            yield _Token(_SPELLINGS.get(word, word) if kind == "symbol" else kind, word, column)
    yield _Token("end", "", len(text) + 1)


def _accumulate(terms: dict[Monomial, Rational], monomial: Monomial, value: Rational, at: _Token) -> None:
    total = terms[monomial] = terms[monomial] + value if monomial in terms else value
    if total.height_bits() > _MAX_BITS:
        raise at.fault(TOO_MANY_DIGITS)
    if len(terms) > MAX_TERMS:
        raise at.fault(f"expands to more than the limit of {MAX_TERMS} terms")


def _bits(polynomial: Polynomial) -> int:
    return max((c.height_bits() for c in polynomial.terms.values()), default=0)


class _Parser:
    """Recursive descent, with Python's precedence: -x^2 is -(x^2), and 2^3^2 is 2^9."""

    def __init__(self, text: str, names: Names) -> None:
        if len(text) > MAX_LENGTH:
            raise InputError(f"longer than the limit of {MAX_LENGTH} characters")
        self.text, self.names, self.tokens = text, names, _tokens(text, names)
        self.built: list[Polynomial] = []  # by functions and quotients
        self.scope = names if isinstance(names, Scope) else None
        if self.scope is not None:
            self.scope.products_left += 2 * len(text)
        self.next = next(self.tokens)
        self.depth, self.products_left = 0, MAX_PRODUCTS + 2 * len(text)

    def record_cancelled(self, result: Iterable[Polynomial]) -> None:
        if self.scope is not None and self.built:
            kept = set(calls_in(result))
            for call in calls_in(self.built):
                if call.function in PARTIAL and call.inputs and call not in kept:
                    self.scope.cancelled.setdefault(call, self.text)

    def take(self) -> _Token:
        taken, self.next = self.next, next(self.tokens, self.next)
        return taken

    def expect(self, kind: str) -> None:
        token = self.take()
        if token.kind == kind:
            return
        if token.kind == "end":
            raise token.fault("a '(' is never closed")
        hint = _HINTS.get(token.kind) or _HINTS.get(token.text)
        if not hint and token.kind in ("number", "name", "("):
            hint = "an operator is missing; write a product with *, as in 2*x"
        raise token.fault(f"unexpected {token.text[:40]!r}" + (f": {hint}" if hint else ""))

    def region(self) -> Region:
        left, region, seen = self.sum(), [], set()
        while self.next.kind in _RELATIONS:
            relation = self.take()
            seen.add(relation.kind)
            if {"<=", ">="} <= seen:
                raise relation.fault(f"a chain must run one way; {_ONE_EACH}")
            right, terms = self.sum(), dict(left.terms)
            for monomial, coefficient in right.terms.items():
                _accumulate(terms, monomial, -coefficient, relation)
            excess, left = Polynomial(terms), right
            region += {">=": [excess], "<=": [-excess], "==": [excess, -excess]}[relation.kind]
        self.expect("end")
        if not region:
            raise self.next.fault("a relation is missing: use <=, >= or ==")
        return tuple(region)

    def sum(self) -> Polynomial:
        terms: dict[Monomial, Rational] = {}
        while True:
            start = self.next  # a + or - is left for `factor`, as the sign of the next term
            term = self.product()
            self.spend_in_file(len(term.terms) - 1, start)
            for monomial, coefficient in term.terms.items():
                _accumulate(terms, monomial, coefficient, start)
            if self.next.kind not in ("+", "-"):
                return Polynomial(terms)

    def product(self) -> Polynomial:
        value = self.factor()
        while self.next.kind in ("*", "/"):
            operator, right = self.take(), self.factor()
            value = self.times(value, right if operator.kind == "*" else self.inverse(right, operator), operator)
        return value

    def factor(self) -> Polynomial:
        if self.depth > MAX_NESTING:
            raise self.next.fault(f"nested deeper than the limit of {MAX_NESTING}")
        self.depth += 1
        negative = False
        while self.next.kind in ("+", "-"):
            negative ^= self.take().kind == "-"
        value = self.atom()
        if self.next.kind == "^":
            operator = self.take()
            value = self.power(value, self.factor(), operator)
        self.depth -= 1
        return -value if negative else value

    def atom(self) -> Polynomial:
        token = self.take()
        if token.kind == "number":
            try:
                return Polynomial({ONE: exact_number(Decimal(token.text))})
            except (InputError, ArithmeticError):
                raise token.fault(TOO_MANY_DIGITS) from None
        if token.kind == "name":
            return self.named(token)
        if token.kind == "|" and self.scope is not None:
            value = self.sum()
            if self.take().kind != "|":
                raise token.fault("a '|' is never closed")
            return self.call(token, apply, "abs", value)
        if token.kind != "(":
            found = repr(token.text) if token.text else "the end"
            raise token.fault(f"expected a number, a name or '(', and found {found}")
        value = self.sum()
        self.expect(")")
        return value

    def named(self, token: _Token) -> Polynomial:
        if token.text in self.names:
            value = self.names[token.text]
            self.spend(_bits(value) // 256, token)
            if self.scope is not None:
                self.scope.used.add(token.text)
            return value
        if self.scope is None and self.next.kind == "(":
            raise token.fault(f"{token.text[:40]}(...) is not a polynomial: there are no functions")
        if self.scope is not None:
            if token.text in ("pi", "π"):
                return PI
            if self.next.kind == "(":
                return self.function(token)
            if token.text in OF_ONE or token.text in OF_SEVERAL:
                raise token.fault(f"{token.text} needs parentheses, as in {token.text}(x); a power follows them")
            if token.text == "e":
                raise token.fault("unknown name 'e'; write exp(x) for e^x")
        raise token.fault(f"unknown name {token.text[:40]!r}{suggestion(token.text, self.names)}")

    def function(self, token: _Token) -> Polynomial:
        name = token.text
        if name not in OF_ONE and name not in OF_SEVERAL:
            near = f"did you mean {name.lower()!r}?" if name.lower() in (*OF_ONE, *OF_SEVERAL) else ""
            raise token.fault(
                f"unknown function {name[:40]!r}; {near or 'there are ' + ', '.join((*OF_ONE, *OF_SEVERAL))}"
            )
        self.take()
        value = self.sum()
        if name in OF_ONE and self.next.kind == ",":
            raise self.next.fault(f"{name} takes one argument; decimals take a point, as in 0.5")
        if name in OF_SEVERAL and self.next.kind != ",":
            raise token.fault(f"{name} takes two or more arguments")
        while self.next.kind == ",":
            value = self.call(self.take(), OF_SEVERAL[name], value, self.sum())
        self.expect(")")
        return self.call(token, OF_ONE[name], value) if name in OF_ONE else value

    def call(self, at: _Token, build: Callable[..., Polynomial], *arguments: object) -> Polynomial:
        assert self.scope is not None
        self.scope.calls_left -= 1
        if self.scope.calls_left < 0:
            raise at.fault(f"the file has more than the limit of {MAX_CALLS} functions and quotients")
        self.spend_in_file(sum(20 * len(each.terms) for each in arguments if isinstance(each, Polynomial)), at)
        try:
            self.built.append(build(*arguments))
        except InputError as error:
            raise at.fault(str(error)) from None
        return self.built[-1]

    def inverse(self, divisor: Polynomial, at: _Token) -> Polynomial:
        if not divisor:
            raise at.fault("division by zero")
        if not divisor.degree:
            return Polynomial.of(1 / divisor.constant)
        if self.scope is None:
            raise at.fault(f"not a polynomial: it divides by an expression in {min(divisor.variables)}")
        return self.call(at, apply, "reciprocal", divisor)

    def spend(self, products: int, at: _Token) -> None:
        self.products_left -= products
        if self.products_left < 0:
            raise at.fault(f"expanding this takes more than the limit of {MAX_PRODUCTS} products of terms")
        self.spend_in_file(products, at)

    def spend_in_file(self, products: int, at: _Token) -> None:
        if self.scope is not None:
            self.scope.products_left -= products
            if self.scope.products_left < 0:
                raise at.fault(f"expanding the file takes more than the limit of {MAX_FILE_PRODUCTS} products of terms")

    def times(self, left: Polynomial, right: Polynomial, at: _Token) -> Polynomial:
        _check_degree(left.degree + right.degree, at)
        self.spend(len(left.terms) * len(right.terms) * (1 + (_bits(left) + _bits(right)) // 256), at)
        terms: dict[Monomial, Rational] = {}
        for m, a in left.terms.items():
            for n, b in right.terms.items():
                _accumulate(terms, monomial_product(m, n), a * b, at)
        return Polynomial(terms)

    def power(self, base: Polynomial, exponent: Polynomial, at: _Token) -> Polynomial:
        if exponent.degree or exponent.constant.q != 1:
            return self.real_power(base, exponent, at)
        count = int(exponent.constant.p)
        if abs(count) > MAX_EXPONENT:
            raise at.fault(f"a power is above the limit of {MAX_EXPONENT}")
        if count < 0:
            base, count = self.inverse(base, at), -count
        _check_degree(base.degree * count, at)
        value = Polynomial.of(1)
        if len(base.terms) == 1 and count:
            ((monomial, coefficient),) = base.terms.items()
            if (coefficient.height_bits() - 1) * count > _MAX_BITS:
                raise at.fault(TOO_MANY_DIGITS)
            return Polynomial({tuple((x, p * count) for x, p in monomial): coefficient**count})
        for _ in range(count if base else min(count, 1)):
            value = self.times(value, base, at)
        return value

    def real_power(self, base: Polynomial, exponent: Polynomial, at: _Token) -> Polynomial:
        """A half power is one of the square root. Any other is exp(exponent * log(base))."""
        if self.scope is None:
            raise at.fault("not a polynomial: a power must be a constant whole number")
        if not exponent.degree and exponent.constant.q == 2:
            root = self.call(at, apply, "sqrt", base)
            if exponent.constant < 0:
                return self.power(root, exponent * 2, at)
            return self.times(self.power(base, exponent - rational("0.5"), at), root, at)
        return self.call(at, apply, "exp", self.times(exponent, self.call(at, apply, "log", base), at))


def _check_degree(degree: int, at: _Token) -> None:
    if degree > MAX_DEGREE:
        raise at.fault(f"degree {degree} is above the limit of {MAX_DEGREE}")
