"""The trusted base: checks a Featherline certificate in exact integer arithmetic.

It needs the standard library alone. Copy it anywhere and run `python checker.py CERTIFICATE`.

What a valid claim means. A run starts in an initial set, follows its location's dynamics and may
jump where a guard holds. Its parameters are constant, and at all times it keeps to the assumptions
(`assume`, the ranges of parameters and disturbances, the energy bounds). Then it never meets an
unsafe set. With leaving_domain = "unsafe" it never leaves its domain either: it jumps at a face
that is a guard and is over at a face listed in `end`. With "allowed", it is followed only while
it stays in the domain. A run lasts as long as its solution exists, over finitely many jumps.
That runs exist is not proved: an empty initial set, assumptions that cannot be kept, or a guard face
that jumps back onto itself make a claim say less than it seems to.
With `must_jump`, a run that would leave jumps instead if some guard holds there. With a `horizon`, the claim
ends at that time. In discrete time the dynamics give the next state, and the horizon counts steps.
A claim with noise has a `probability` above 0, and holds with at least that chance from each start: see `RandomClaim`.

Why. Let S_e(t) be the integral of signal_e^2 - power_e, which is assumed to stay at most bound_e,
and `level` the sum of gain_e * bound_e.
Up to the first moment T at which a run is unsafe or about to leave, each barrier B has
B <= sum gain_e S_e <= level: it starts so (`start`), Gronwall's lemma keeps it so (`flow`), and
so do jumps (`jump`). A barrier may lean on those listed before it. At T the state would be in
an unsafe set, on a face, or land outside a domain, but there some barrier is above its level.
A gain may fall at a jump. That lowers sum gain_e S_e by no more than it lowers the level, and B must fall by that too.
So, without a `probability`, the claim also holds from every state of a domain (as narrowed) at which
all barriers are at most zero at time 0.
A barrier may leave locations out, if no jump leads back from them. It says nothing there.
In discrete time B <= 0 by induction (`step`). Under a horizon, B may depend on the time, named by `clock`.
A claim may `narrow` a domain by further faces. It proves that no run crosses them, and says nothing beyond.

A quantity is a name for a value that each location defines from the variables and from earlier
quantities: a polynomial, or an elementary function of one. Each argument is proved to stay where its
function is defined. A lemma is an inequality that is proved all over one domain, and is a fact there.

Each obligation reads "target >= 0 wherever these facts are >= 0", and has one of two kinds of proof.
One writes the target as sums of squares times products of facts, plus multiples of equalities, plus a
small remainder. The other takes multiples of facts away, and leaves a polynomial that its Bernstein
coefficients show to be nonnegative on a box.
"""

from __future__ import annotations

import gzip
import io
import json
import re
import sys
import zlib
from collections import ChainMap, Counter
from collections.abc import Iterable, Iterator, Mapping
from decimal import Context, Decimal, localcontext
from fractions import Fraction
from functools import lru_cache, reduce
from itertools import product
from math import comb, gcd, isqrt, lcm, prod
from operator import add, mul, or_
from typing import Any, NamedTuple

FORMAT, VERSION = "featherline-certificate", 3  # and every earlier version
MAX_BYTES, MAX_VARIABLES, MAX_DEGREE, MAX_BASIS, MAX_PRODUCT = 2**29, 5000, 200, 1000, 5_000_000
MAX_NUMBER_BITS, MAX_EXPANSION, MAX_GRID, MAX_SPLITS = 2**15, 1_000_000, 100_000, 2000
MAX_ANGLE, MAX_NODES, MAX_FIT_DEGREE, MAX_GRID_WORK = 200, 20_000, 30, 300_000_000
BITS = 8  # a monomial is one integer with BITS bits for each power, so that products are sums
NUMBER = re.compile(r"-?[0-9]{1,2000}(\.[0-9]{1,2000}|/[1-9][0-9]{0,2000})?")
NAME = re.compile(r"[^\W\d]\w*")


class Invalid(Exception):
    """The certificate does not prove its claim."""


class Unreadable(Exception):
    """The file is not a certificate that this checker can read."""


def require(condition: object, reason: str) -> None:
    if not condition:
        raise Invalid(reason)


def require_known(tables: Iterable[dict[str, Any]], keys: str) -> None:
    """A reader would take any other key for a part of the claim."""
    require(all(table.keys() <= set(keys.split()) for table in tables), f"an unknown key beside: {keys}")


def number(text: str) -> Fraction:
    require(isinstance(text, str) and NUMBER.fullmatch(text), f"{text!r:.40} is not an exact number")
    return Fraction(text)


class Poly:
    """sum(terms[m] * m) / scale, with integer terms and scale > 0. `degree` is an upper bound."""

    def __init__(self, terms: dict[int, int], scale: int = 1, degree: int = 0) -> None:
        require(degree <= MAX_DEGREE, "degree above the limit")  # so no power overflows its BITS
        require(max(map(int.bit_length, (scale, *terms.values()))) <= MAX_NUMBER_BITS, "a number above the limit")
        common = gcd(scale, *terms.values())
        reduced = common == 1 and all(terms.values())
        self.terms = terms if reduced else {m: c // common for m, c in terms.items() if c}
        self.scale, self.degree = scale // common, degree

    def __mul__(self, other: Poly) -> Poly:
        require(len(self.terms) * len(other.terms) <= MAX_PRODUCT, "a product above the size limit")
        terms: dict[int, int] = {}
        for m, a in self.terms.items():
            for n, b in other.terms.items():
                terms[m + n] = terms.get(m + n, 0) + a * b
        return Poly(terms, self.scale * other.scale, self.degree + other.degree)

    def __neg__(self) -> Poly:
        return combine([(-1, self)])

    def __add__(self, other: Poly) -> Poly:
        return combine([(1, self), (1, other)])

    def __sub__(self, other: Poly) -> Poly:
        return combine([(1, self), (-1, other)])

    def derivative(self, shift: int) -> Poly:
        powers = ((m, c, (m >> shift) % 2**BITS) for m, c in self.terms.items())
        return Poly({m - (1 << shift): c * p for m, c, p in powers if p}, self.scale, self.degree)

    def sign_against(self, other: Poly) -> int:
        """1 or -1 if this is a positive or negative multiple of the other, and 0 otherwise."""
        if not self.terms or self.terms.keys() != other.terms.keys():
            return 0
        a, b = next((c, other.terms[m]) for m, c in self.terms.items())
        parallel = all(c * b == a * other.terms[m] for m, c in self.terms.items())
        return 0 if not parallel else 1 if a * b > 0 else -1


ONE = Poly({0: 1})
Facts = Mapping[str, Poly]  # by name; each is known to be >= 0
Sets = Mapping[str, Facts]  # the pieces of a union, by name
Guards = dict[int, list[Poly]]  # by the number of the transition


def combine(parts: Iterable[tuple[Fraction | int, Poly]], divisor: int = 1) -> Poly:
    """sum(weight * polynomial) / divisor."""
    parts = list(parts)
    scale = lcm(*(weight.denominator * p.scale for weight, p in parts))
    terms: dict[int, int] = {}
    for weight, p in parts:
        factor = weight.numerator * (scale // (weight.denominator * p.scale))
        for m, c in p.terms.items():
            terms[m] = terms.get(m, 0) + factor * c
    return Poly(terms, scale * divisor, max((p.degree for _, p in parts), default=0))


def constant(value: Fraction | int) -> Poly:
    return combine([(value, ONE)])


def lowest_shift(monomial: int) -> int:
    return ((monomial & -monomial).bit_length() - 1) // BITS * BITS


def degree_of(monomial: int) -> int:
    """The sum of the powers, since 2^BITS leaves the remainder 1 and MAX_DEGREE is below the divisor."""
    return monomial % (2**BITS - 1)


class Substitution:
    """Replaces variables, given by their shifts, with polynomials, all at once."""

    def __init__(self, images: dict[int, Poly]) -> None:
        self.images, self.known, self.size = images, {0: ONE}, 0
        self.mask = sum((2**BITS - 1) << shift for shift in images)

    def image(self, monomial: int) -> Poly:
        if monomial not in self.known:
            shift = lowest_shift(monomial)
            self.known[monomial] = self.image(monomial - (1 << shift)) * self.images[shift]
            self.size += len(self.known[monomial].terms)
            require(self.size <= MAX_EXPANSION, "a substitution above the size limit")
        return self.known[monomial]

    def __call__(self, p: Poly) -> Poly:
        if not reduce(or_, p.terms, 0) & self.mask:
            return p
        images = {m: self.image(m & self.mask) for m in p.terms}
        require(sum(len(image.terms) for image in images.values()) <= 100 * MAX_PRODUCT, "above the size limit")
        scale, degree = lcm(*{image.scale for image in images.values()}), 0
        terms: dict[int, int] = {}
        for m, image in images.items():
            kept, factor = m & ~self.mask, p.terms[m] * (scale // image.scale)
            degree = max(degree, image.degree + degree_of(kept))
            for n, c in image.terms.items():
                terms[kept + n] = terms.get(kept + n, 0) + factor * c
        return Poly(terms, scale * p.scale, degree)


def positive_semidefinite(matrix: list[list[int]]) -> bool:
    """For a symmetric matrix M, given by its rows up to the diagonal. True only if it is; False if in doubt.

    Cholesky's method, rounded down to integers, gives 2^64 M - reserve I = R R' + E. On the diagonal E >= 0,
    and off it 0 <= E[i][j] < R[j][j] <= reserve / n. So E + reserve I is diagonally dominant.
    """
    reserve = len(matrix) * isqrt(max(0, *(row[-1] for row in matrix)) << 64)
    factor: list[list[int]] = []
    for i, row in enumerate(matrix):
        if not row[-1]:  # a row and column of zeros can be left out; with any other entry, M is indefinite
            rest = [[*other[:i], *other[i + 1 :]] for other in matrix[:i] + matrix[i + 1 :]]
            zeros = not any(row) and not any(other[i] for other in matrix[i:])
            return zeros and (not any(map(any, rest)) or positive_semidefinite(rest))
        new: list[int] = []
        for entry, earlier in zip(row, factor, strict=False):
            new.append(((entry << 64) - sum(map(mul, new, earlier))) // earlier[-1])
        pivot = (row[-1] << 64) - reserve - sum(map(mul, new, new))
        if pivot <= 0:
            return False
        factor.append([*new, isqrt(pivot)])
    return True


@lru_cache(maxsize=64)
def bernstein_weights(n: int, low: Fraction, high: Fraction) -> list[list[int]]:
    """Entry [k][j] is the k-th Bernstein coefficient of x^j, of degree n on [low, high], times one number > 0.

    That coefficient is the mean product of j among n numbers, of which k are `high` and the others `low`.
    """
    q, common = lcm(low.denominator, high.denominator), lcm(*(comb(n, j) for j in range(n + 1)))
    a, b = int(low * q), int(high * q)
    require(n * max(map(int.bit_length, (a, b, q))) <= MAX_NUMBER_BITS, "a number above the limit")

    def weight(k: int, j: int) -> int:
        products = sum(comb(k, i) * comb(n - k, j - i) * b**i * a ** (j - i) for i in range(j + 1))
        return products * q ** (n - j) * (common // comb(n, j))

    return [[weight(k, j) for j in range(n + 1)] for k in range(n + 1)]


@lru_cache(maxsize=64)
def layers(shape: tuple[int, ...], axis: int) -> tuple[list[list[int]], list[int]]:
    """For a flat array of this shape: the places of each layer across an axis, and how to put layers back."""
    size, stride = prod(shape), prod(shape[axis + 1 :])
    places = sorted(range(size), key=lambda place: place // stride % shape[axis])
    count = size // shape[axis]
    return [places[k : k + count] for k in range(0, size, count)], sorted(range(size), key=places.__getitem__)


class Bernstein:
    """A polynomial on a box in some variables. It is at most quadratic in the others, z, which are unbounded.

    It is sum over k of b_k(box variables) (1, z)' M_k (1, z), and the Bernstein polynomials b_k are >= 0 on
    the box. So it is >= 0 if every M_k is positive semidefinite; or if that is so on each part of the box.
    """

    def __init__(self, p: Poly, box: list[tuple[int, Fraction, Fraction]]) -> None:
        mask = sum((2**BITS - 1) << shift for shift, _, _ in box)
        self.free = {m: place for place, m in enumerate({0} | {m & ~mask for m in p.terms})}
        require(max(map(degree_of, self.free)) <= 2, "more than quadratic in what the box leaves unbounded")
        z = {1 << lowest_shift(m) for m in self.free if m} | {m - (1 << lowest_shift(m)) for m in self.free if m}
        basis = sorted(z | {0})
        require(len(basis) ** 2 <= MAX_GRID, "a box proof above the size limit")
        self.matrix = [[self.free.get(a + b, -1) for b in basis[: i + 1]] for i, a in enumerate(basis)]
        powers = {m: [(m >> shift) % 2**BITS for shift, _, _ in box] for m in {0} | {m & mask for m in p.terms}}
        # One flat array, by the power of each box variable and then by the monomial in z.
        self.shape = (*(max(each) + 1 for each in zip(*powers.values(), strict=True)), len(self.free))
        require(prod(self.shape[:-1]) * len(basis) ** 2 <= MAX_GRID, "a box proof above the size limit")
        strides = [prod(self.shape[axis + 1 :]) for axis in range(len(box))]
        starts = {m: sum(map(mul, each, strides)) for m, each in powers.items()}
        self.values = [0] * prod(self.shape)
        for m, c in p.terms.items():
            self.values[starts[m & mask] + self.free[m & ~mask]] = c
        for axis, (_, low, high) in enumerate(box):
            lines = list(zip(*self.across(self.values, axis), strict=True))
            weights = bernstein_weights(self.shape[axis] - 1, low, high)
            self.values = self.stacked([[sum(map(mul, row, line)) for line in lines] for row in weights], axis)

    def across(self, values: list[int], axis: int) -> list[list[int]]:
        return [[values[place] for place in layer] for layer in layers(self.shape, axis)[0]]

    def stacked(self, rows: list[list[int]], axis: int) -> list[int]:
        flat = [value for row in rows for value in row]
        return [flat[place] for place in layers(self.shape, axis)[1]]

    def halves(self, values: list[int], axis: int) -> tuple[list[int], list[int]]:
        """The coefficients on the lower and upper half along an axis, times 2^degree (de Casteljau)."""
        rows, lower, upper = self.across(values, axis), [], []
        while rows:
            bits = len(rows) - 1
            lower.append([value << bits for value in rows[0]])
            upper.append([value << bits for value in rows[-1]])
            rows = [list(map(add, rows[k], rows[k + 1])) for k in range(bits)]
        return self.stacked(lower, axis), self.stacked(upper[::-1], axis)

    def nonnegative(self, values: list[int]) -> bool:
        if min(values) >= 0 and (len(self.free) == 1 or not max(values)):
            return True
        for start in range(0, len(values), len(self.free)):
            terms = [*values[start : start + len(self.free)], 0]
            twice = [[terms[place] for place in row[:-1]] + [2 * terms[row[-1]]] for row in self.matrix]
            if not positive_semidefinite(twice):
                return False
        return True

    def check(self, splits: str) -> None:
        """In `splits` a digit halves the current part along that axis, and "." settles it; lower halves come first."""
        require(len(splits) <= MAX_SPLITS, "too many splits")
        waiting = [self.values]
        for step in splits:
            if step == ".":
                require(self.nonnegative(waiting.pop()), "not shown nonnegative on the box")
            else:
                require(step in map(str, range(len(self.shape) - 1)), "a split names no axis")
                waiting += self.halves(waiting.pop(), int(step))[::-1]
        require(not waiting, "a part of the box is left over")


def interval(above: Poly, below: Poly) -> tuple[int, Fraction, Fraction]:
    """The shift of x and its range, from the facts a + b x >= 0 with b > 0 and then with b < 0."""
    x = max(above.terms, default=0)
    linear = degree_of(x) == 1 and above.terms.keys() - {0} == below.terms.keys() - {0} == {x}
    require(linear and above.terms[x] > 0 > below.terms[x], "two facts do not bound one variable")
    low, high = (Fraction(-fact.terms.get(0, 0), fact.terms[x]) for fact in (above, below))
    return lowest_shift(x), low, high


class Ring:
    """Reads polynomials and checks proofs about them.

    A polynomial is written {"x^2*y": "-3/10"}, or packed as [k, denominator, numerators] over `bases[k]`.
    """

    def __init__(self, names: list[str], bases: Iterable[list[str]] = ()) -> None:
        require(len(set(names)) == len(names) <= MAX_VARIABLES, "variables repeat, or are too many")
        require(all(NAME.fullmatch(name) for name in names), "a variable's name is not a plain word")
        self.shift = {name: BITS * place for place, name in enumerate(names)}
        self.names = names
        self.odd = sum(1 << shift for shift in self.shift.values())
        self.parsed = {"1": (0, 0)}
        self.bases = [[self.monomial(text)[0] for text in basis] for basis in bases]
        require(all(len(set(basis)) == len(basis) for basis in self.bases), "a basis repeats a monomial")

    def monomial(self, text: str) -> tuple[int, int]:
        """The packed monomial and its degree."""
        if text not in self.parsed:
            factors = [(name, int(p or 1)) for name, _, p in (f.partition("^") for f in text.split("*"))]
            degree = sum(p for _, p in factors)
            require(degree <= MAX_DEGREE // 2 and min(p for _, p in factors) > 0, f"bad monomial {text}")
            self.parsed[text] = sum(p << self.shift[name] for name, p in factors), degree
        return self.parsed[text]

    def poly(self, data: Any, allowed: set[str] | None = None) -> Poly:
        if isinstance(data, list):
            k, scale, numerators = data
            require({*map(type, (k, scale, *numerators))} == {int} and k >= 0 < scale, "a bad packed polynomial")
            terms = dict(zip(self.bases[k], numerators, strict=True))
        else:
            pairs = [(self.monomial(text)[0], number(c)) for text, c in data.items()]
            scale, terms = lcm(*(c.denominator for _, c in pairs)), {}
            for m, c in pairs:
                terms[m] = terms.get(m, 0) + c.numerator * (scale // c.denominator)
        p = Poly(terms, scale, max(map(degree_of, terms), default=0))
        require(allowed is None or self.variables(p) <= allowed, "a variable stands where it may not")
        return p

    def variable(self, name: str) -> Poly:
        return Poly({1 << self.shift[name]: 1}, 1, 1)

    def variables(self, p: Poly) -> set[str]:
        seen, names = reduce(or_, p.terms, 0), set()
        while seen:
            shift = lowest_shift(seen)
            names.add(self.names[shift // BITS])
            seen &= ~((2**BITS - 1) << shift)
        return names

    def rate(self, p: Poly, field: dict[str, Poly]) -> Poly:
        return combine((1, p.derivative(self.shift[x]) * field[x]) for x in self.variables(p) if x in field)

    def frame(self, steps: list[tuple[str, dict[str, str]]]) -> Substitution:
        """Each step writes x as c x, with c != 0, plus a polynomial in earlier ones. That is onto, so keeps signs."""
        images, later = {}, {name for name, _ in steps}
        for name, data in steps:
            later.remove(name)
            image = images[self.shift[name]] = self.poly(data)
            affine = image.derivative(self.shift[name]).terms.keys() == {0}
            require(affine and not self.variables(image) & later, "a frame is not invertible")
        return Substitution(images)

    def squares(self, block: dict[str, Any]) -> Poly:
        """scale * the sum of (row . basis)^2. Row k leaves out the first k monomials."""
        basis, rows = [self.monomial(text) for text in block["basis"]], block["rows"]
        require(len(rows) <= len(basis) <= MAX_BASIS and number(block["scale"]) >= 0, "a bad block")
        require(all(len(row) == len(basis) - k for k, row in enumerate(rows)), "a row of the wrong length")
        require(all(type(entry) is int for row in rows for entry in row), "a row is not of integers")
        columns = [[row[j - k] for k, row in enumerate(rows[: j + 1])] for j in range(len(basis))]
        terms: dict[int, int] = {}
        for j, (m, _) in enumerate(basis):
            for i, (n, _) in enumerate(basis[: j + 1]):
                entry = sum(map(mul, columns[i], columns[j]))
                terms[m + n] = terms.get(m + n, 0) + (entry if i == j else 2 * entry)
        degree = 2 * max((degree for _, degree in basis), default=0)
        return combine([(number(block["scale"]), Poly(terms, 1, degree))])

    def prove(self, target: Poly, facts: Facts, proof: dict[str, Any], frame: Substitution) -> None:
        """Check that the target, already in the frame, is >= 0 wherever the facts are."""
        if "box" in proof:
            self.prove_on_box(target, facts, proof, frame)
        else:
            self.prove_by_squares(target, facts, proof, frame)

    def prove_on_box(self, target: Poly, facts: Facts, proof: dict[str, Any], frame: Substitution) -> None:
        """target >= sum of multiplier * fact all over the box, and so is each multiplier >= 0."""
        box = [interval(frame(facts[above]), frame(facts[below])) for above, below in proof["box"]]
        require(len({shift for shift, _, _ in box}) == len(box), "a box names a variable twice")
        parts = [(1, target)]
        for name, data in proof["multipliers"].items():
            multiplier = self.poly(data)
            Bernstein(multiplier, box).check(".")
            parts.append((-1, multiplier * frame(facts[name])))
        Bernstein(combine(parts), box).check(proof["splits"])

    def prove_by_squares(self, target: Poly, facts: Facts, proof: dict[str, Any], frame: Substitution) -> None:
        known = []  # nonnegative combinations of facts
        for weights in proof["facts"]:
            require(all(number(w) >= 0 for w in weights.values()), "a fact has a negative weight")
            known.append(frame(combine((number(w), facts[name]) for name, w in weights.items())))
        parts = [(1, target)]
        for block in proof["squares"]:
            weight = ONE
            for index in block["times"]:
                weight = weight * known[index]
            parts.append((-1, weight * self.squares(block)))
        for zero in proof["zeros"]:
            first, second = (known[index] for index in zero["pair"])
            require(first.sign_against(second) == -1, "a pair of facts is not an equality")
            parts.append((-1, first * self.poly(zero["times"])))
        sides = set()  # (x, s) for each fact 1 + s x >= 0
        for fact in known:
            x = max(fact.terms, default=0)
            if len(fact.terms) == 2 and degree_of(x) == 1 and fact.terms.get(0) == abs(fact.terms[x]):
                sides.add((x, fact.terms[x] > 0))
        unit = sum(x * (2**BITS - 1) for x, side in sides if side and (x, False) in sides)
        self.absorb(combine(parts), [self.monomial(text)[0] for text in proof["margin"]], unit)

    def absorb(self, remainder: Poly, margin: list[int], unit: int) -> None:
        """Show remainder >= 0 from |c u a b| <= |c| (a^2 + b^2) / 2, where a and b are margin
        monomials and u is a monomial in variables known to lie in [-1, 1] (the mask `unit`)."""
        require(len(margin) <= MAX_BASIS, "too many margin monomials")
        pairs = {a + b: (a, b) for i, a in enumerate(margin) for b in margin[: i + 1]}
        budget = {a: 2 * remainder.terms.get(2 * a, 0) for a in margin}
        squares = {2 * a for a in margin}
        for m, c in remainder.terms.items():
            if m in squares or (c > 0 and not m & self.odd):
                continue
            pair = pairs.get(m) or pairs.get(m & ~unit)
            require(pair, "the identity does not hold")
            for a in pair or ():
                budget[a] -= abs(c)
        require(all(left >= 0 for left in budget.values()), "the identity does not hold")


# Elementary functions. Where log, sqrt or 1/u is undefined, the reasoning takes it to be 0; no run gets there.
FUNCTIONS = ("sin", "cos", "exp", "tanh", "abs", "pi", "log", "sqrt", "reciprocal")
PI = Fraction("3.14159265358979323846264338327950288419716939937510")
ACCURACY = Fraction(1, 10**45)


def is_defined(function: str, low: Fraction | None, high: Fraction | None) -> bool:
    """All over this range of its argument. None is unbounded."""
    positive, negative = low is not None and low > 0, high is not None and high < 0
    return {"log": positive, "sqrt": positive or low == 0, "reciprocal": positive or negative}.get(function, True)


def always_true(function: str, u: Any, q: Any, one: Any) -> list[Any]:
    """What is >= 0 for q = function(u), whatever u is."""
    facts = {
        "sin": lambda: [one + q, one - q, u * u - q * q],
        "cos": lambda: [one + q, one - q, u * u + q + q - one - one],
        "exp": lambda: [q, q - one - u],
        "tanh": lambda: [one + q, one - q, q * (u - q)],
        "abs": lambda: [q - u, q + u, q * q - u * u, u * u - q * q],
        "sqrt": lambda: [q, q * q - u],
    }
    return facts[function]() if function in facts else []


def true_where_defined(function: str, u: Any, q: Any, one: Any) -> list[Any]:
    return {"log": [u - one - q], "sqrt": [u - q * q], "reciprocal": [u * q - one, one - u * q]}.get(function, [])


def value_of(function: str, x: Fraction) -> Fraction:
    """To within ACCURACY * (1 + |value|). Each operation of `decimal` is correctly rounded, here to 150 digits."""
    if function in ("pi", "abs", "reciprocal"):
        return PI if function == "pi" else abs(x) if function == "abs" else 1 / x
    require(abs(x) <= MAX_ANGLE or function not in ("sin", "cos", "exp"), "an argument above the limit")
    with localcontext(Context(prec=150)):
        u = Decimal(x.numerator) / x.denominator
        if function == "tanh":  # beyond 100 it changes by less than 1e-80
            return Fraction(1 - 2 / ((2 * u.min(100).max(-100)).exp() + 1))
        if function in ("exp", "log", "sqrt"):
            return Fraction(u.exp() if function == "exp" else u.ln() if function == "log" else u.sqrt())
        require(function in ("sin", "cos"), "a function with no series")
        # Taylor's series, whose remainder is at most the first term left out. There are under 400 terms,
        # each below e^MAX_ANGLE < 1e87, so their rounding errors add up to less than 1e-55.
        total, term, power = (Decimal(0), u, 1) if function == "sin" else (Decimal(0), Decimal(1), 0)
        while abs(term) > Decimal("1e-50"):
            total, term, power = total + term, -term * u * u / ((power + 1) * (power + 2)), power + 2
        return Fraction(total)


def chord_gap(function: str, low: Fraction, high: Fraction, step: Fraction) -> Fraction:
    """How far the function can be from a chord of this width within the range: step^2 / 8 * max |f''|."""
    least: Fraction = min(abs(low), abs(high))
    if function == "abs":
        return step / 2
    if function == "sqrt":  # the first chord from 0 is the worst of all, with sqrt(step) / 4
        steep = (value_of("sqrt", step) + ACCURACY) / 3
        return min(steep, step**2 / 8 * (1 / least + 1 / least**2) / 8) if least else steep
    if function in ("log", "reciprocal"):
        return step**2 / 8 * (1 / least**2 if function == "log" else 2 / least**3)
    require(function in ("exp", "sin", "cos", "tanh", "pi"), "a function with no bound on its curvature")
    return step**2 / 8 * (2 * value_of("exp", high) + 2 * ACCURACY if function == "exp" else Fraction(1))


def fit_error(function: str, low: Fraction, high: Fraction, fit: list[Fraction], nodes: int) -> Fraction:
    """A bound on |function(u) - sum of fit[k] (u - middle)^k| for low <= u <= high.

    Between two neighbouring nodes each side is near its chord, and the chords differ most at a node.
    """
    require(type(nodes) is int and 2 <= nodes <= MAX_NODES and len(fit) <= MAX_FIT_DEGREE + 1, "a fit above the limit")
    require(all(max(abs(x.numerator), x.denominator) < 10**200 for x in (low, high, *fit)), "a number above the limit")
    require(low <= high and is_defined(function, low, high), "a fit where its function is not defined")
    half, step, worst = (high - low) / 2, (high - low) / (nodes - 1), Fraction(0)
    for node in range(nodes):
        offset, value, fitted = node * step - half, value_of(function, low + node * step), Fraction(0)
        for coefficient in reversed(fit):
            fitted = fitted * offset + coefficient
        worst = max(worst, abs(value - fitted) + ACCURACY * (1 + abs(value)))
    curvature = sum(k * (k - 1) * abs(c) * half ** (k - 2) for k, c in enumerate(fit) if k > 1)
    return worst + chord_gap(function, low, high, step) + step**2 / 8 * curvature


class Functions:
    """The quantities that one location defines as elementary functions."""

    def __init__(self, given: dict[str, Any], claim: Claim) -> None:
        require(given.keys() == set(claim.quantities), "definitions and quantities differ")
        self.ring = ring = claim.ring
        self.calls: dict[str, tuple[str, Poly]] = {}
        # For each value that is continuous along a run: the variables and definitions that it rests on.
        self.meaning: dict[str, set[str]] = {name: {name} for name in claim.state_names}
        for name in (name for name in claim.quantities if "function" in given[name]):
            function, argument = self.calls[name] = given[name]["function"], ring.poly(given[name]["of"])
            require(function in FUNCTIONS, "an unknown function")
            if (used := ring.variables(argument)) <= self.meaning.keys():
                self.meaning[name] = {json.dumps([name, given[name]])}.union(*(self.meaning[x] for x in used))
        self.continuous = set(self.meaning)
        self.named = {json.dumps([f, given[name]["of"]]): name for name, (f, _) in self.calls.items()}
        self.given = given

    def sibling(self, name: str, function: str) -> Poly | None:
        """The quantity that is another function of the same argument, if there is one."""
        other = self.named.get(json.dumps([function, self.given[name]["of"]]))
        return None if other is None else self.ring.variable(other)

    def facts(self) -> dict[str, Poly]:
        facts: dict[str, Poly] = {}
        for name, (function, u) in self.calls.items():
            q = self.ring.variable(name)
            known = always_true(function, u, q, ONE)
            if function == "sin" and (cosine := self.sibling(name, "cos")):
                known += [q * q + cosine * cosine - ONE, ONE - q * q - cosine * cosine]
            facts |= numbered(f"define:{name}", known)
        return facts

    def with_rates(self, field: dict[str, Poly]) -> dict[str, Poly]:
        """The field, and by the chain rule the rate of each quantity that has one."""
        rates = dict(field)
        for name, (function, u) in ((name, call) for name, call in self.calls.items() if name in self.continuous):
            q, used, sine = self.ring.variable(name), self.ring.variables(u), self.sibling(name, "sin")
            slopes = {"sin": self.sibling(name, "cos"), "cos": sine and -sine, "exp": q, "tanh": ONE - q * q}
            slopes["reciprocal"] = -q * q
            if self.meaning[name].isdisjoint(field):
                rates[name] = Poly({})
            elif (slope := slopes.get(function)) and used & self.calls.keys() <= rates.keys():
                rates[name] = slope * self.ring.rate(u, rates)
        return rates


def numbered(prefix: str, region: list[Poly]) -> dict[str, Poly]:
    return {f"{prefix}:{index}": g for index, g in enumerate(region)}


def joined(*facts: Facts) -> Facts:
    return ChainMap(*facts)  # type: ignore[arg-type]


class Part(NamedTuple):
    """One term of a barrier that is a sum. Each has its own flow and jump conditions, which add up."""

    suffix: str
    value: Poly
    supply: Poly
    floor: Poly | None

    @staticmethod
    def read(data: dict[str, Any], at: str, claim: Claim) -> Part:
        value, supply = claim.timed_poly(data["value"][at], at), claim.ring.poly(data["supply"][at])
        floor = claim.timed_poly(data["floor"][at], at) if "floor" in data else None
        return Part("/" + data["name"], value, supply, floor)


class Barrier:
    def __init__(self, data: dict[str, Any], claim: Claim) -> None:
        self.name, self.margin = data["name"], number(data["margin"])
        self.value = {at: claim.timed_poly(each, at) for at, each in data["value"].items()}
        self.rate = {at: claim.timed_poly(data["rate"][at], at) for at in self.value}
        entered = any(t["to"] in self.value and t["from"] not in self.value for t in claim.problem["transitions"])
        require(not entered, "a jump leads into a barrier's locations from outside")
        self.jump = [number(text) for text in data["jump"]]
        by_location = {name: data["gain"][name] for name in claim.energy}
        gains = {(e, at): number(g[at] if type(g) is dict else g) for e, g in by_location.items() for at in self.value}
        require(self.margin > 0 and min([Fraction(0), *gains.values(), *self.jump]) == 0, "a sign is wrong")
        within = [(t["from"], t["to"]) for t in claim.problem["transitions"] if t["to"] in self.value]
        require(all(gains[e, a] >= gains[e, b] for e in claim.energy for a, b in within), "a gain rises at a jump")
        if any(gains.values()):
            decays = all(set(r.terms) <= {0} and r.terms.get(0, 0) <= 0 for r in self.rate.values())
            require(decays and max([Fraction(1), *self.jump]) == 1, "spent energy could be amplified")
        if any(gains[e, at] * power for e, (_, _, power) in claim.energy.items() for at in self.value):
            steady = not any(r.terms for r in self.rate.values()) and set(self.jump) <= {1}
            require(steady, "unspent energy could be forgotten")
        spending = {name: s * s - combine([(power, ONE)]) for name, (s, _, power) in claim.energy.items()}
        supply = {at: combine((gains[e, at], each) for e, each in spending.items()) for at in self.value}
        bounds = {e: bound for e, (_, bound, _) in claim.energy.items()}
        self.level = {at: combine((gains[e, at] * bound, ONE) for e, bound in bounds.items()) for at in self.value}
        self.parts = {at: [Part("", value, supply[at], None)] for at, value in self.value.items()}
        for at, value in self.value.items() if "parts" in data else ():
            parts = self.parts[at] = [Part.read(each, at, claim) for each in data["parts"]]
            require(not (combine((1, p.value) for p in parts) - value).terms, "the parts do not add up to the barrier")
            require(not (combine((1, p.supply) for p in parts) - supply[at]).terms, "the supply rates do not balance")
        self.floors = {at: combine((1, p.floor) for p in parts if p.floor) for at, parts in self.parts.items()}
        self.part = {(at, p.suffix): p for at, parts in self.parts.items() for p in parts}
        self.floorless = {at: [p for p in parts if p.floor is None] for at, parts in self.parts.items()}

    def at_least(self, at: str, name: str | None) -> Poly:
        """A lower bound on the domain: the barrier itself, or one part with the floors of the others."""
        if name is None:
            return self.value[at]
        part = self.part[at, f"/{name}"]
        require(all(other is part for other in self.floorless[at]), "another part has no floor")
        return combine([(1, part.value), (1, self.floors[at]), (-1, part.floor or Poly({}))])


class Known(NamedTuple):
    """The facts of one location, by where they hold. Each table has all of those before it."""

    assumed: dict[str, Poly]  # at any state
    near: dict[str, Poly]  # in the domain, and for a moment after a run has left it
    inside: dict[str, Poly]  # in the domain
    safe: dict[str, Poly]  # there, until a run has been unsafe


class Claim:
    """One problem with its barriers. Every obligation is derived here, from the problem."""

    problem_keys, location_keys = "", ""  # those that a subclass adds

    def __init__(self, data: dict[str, Any]) -> None:
        self.data, self.problem = data, (problem := data["problem"])
        self.proofs, self.locations, self.current = data["proofs"], problem["locations"], "the problem"
        keys = "name leaving_domain states parameters disturbances quantities energy locations transitions"
        require_known([problem], f"{keys} time horizon must_jump {self.problem_keys}")
        require_known(self.locations.values(), f"define dynamics domain assume initial unsafe end {self.location_keys}")
        require_known(problem["transitions"], "from to guard reset")
        require_known(problem["energy"].values(), "signal bound power")
        self.state_names = {*problem["states"], *problem["parameters"]}
        self.quantities, self.lemmas = problem.get("quantities", []), data.get("lemmas", {})
        self.noise, self.clock = problem.get("noise", {}), [data["clock"]] if "clock" in data else []
        names = [*problem["states"], *problem["parameters"], *problem["disturbances"], *self.quantities]
        self.names = set(names)
        self.ring = ring = Ring([*names, *self.noise, *self.clock], data.get("bases", ()))
        self.frames = [ring.frame(steps) for steps in data["frames"]]
        require(problem["leaving_domain"] in ("unsafe", "allowed"), "leaving_domain is unknown")
        require(problem.get("must_jump", True) is True, "must_jump is true or left out")
        require(any(at["initial"] for at in self.locations.values()), "nothing is claimed: no initial set")
        self.must_stay = problem["leaving_domain"] == "unsafe"
        self.functions = {at: Functions(each.get("define", {}), self) for at, each in self.locations.items()}
        plain = self.names.difference(*(each.calls for each in self.functions.values()))
        self.energy = {
            name: (ring.poly(e["signal"], plain), number(e["bound"]), number(e["power"]))
            for name, e in problem["energy"].items()
        }
        require(all(min(e[1:]) >= 0 for e in self.energy.values()), "an energy bound is negative")
        self.barriers = [Barrier(each, self) for each in data["barriers"]]
        self.named = {barrier.name: barrier for barrier in self.barriers}
        self.ranges = {}
        for name, (low, high) in {**problem["parameters"], **problem["disturbances"]}.items():
            require(None in (low, high) or number(low) <= number(high), f"the range of {name} is empty")
            if low is not None:
                self.ranges[f"assume:{name}.min"] = ring.variable(name) - constant(number(low))
            if high is not None:
                self.ranges[f"assume:{name}.max"] = constant(number(high)) - ring.variable(name)
        self.read_time()
        self.domain: dict[str, dict[str, Poly]] = {}
        self.kept: dict[str, dict[str, Poly]] = {}  # the faces that no run may cross
        for at, location in self.locations.items():
            own, narrow = (self.state_polys(f, at) for f in (location["domain"], data.get("narrow", {}).get(at, {})))
            require(own.keys().isdisjoint(narrow), "two faces have one name")
            self.domain[at] = own | narrow
            self.kept[at] = own | narrow if self.must_stay else narrow

    def read_time(self) -> None:
        problem, self.discrete = self.problem, "time" in self.problem
        require(problem.get("time", "discrete") == "discrete", "time is discrete or left out")
        self.plain = len(self.locations) == 1 and not (problem["transitions"] or problem["energy"])
        self.plain &= not any(each["end"] for each in self.locations.values())
        require(self.plain or not self.discrete, "discrete time with locations, jumps, ends or energy")
        self.horizon = number(problem["horizon"]) if "horizon" in problem or self.clock else None
        if self.horizon is not None:
            require(self.horizon > 0 and (self.horizon.denominator == 1 or not self.discrete), "a bad horizon")
        self.at_start: dict[str, Poly] = {}
        self.before_step: dict[str, Poly] = {}
        for t in map(self.ring.variable, self.clock):
            left = constant(self.horizon or 0) - t
            self.ranges |= {"clock:min": t, "clock:max": left}
            self.at_start, self.before_step = {"clock:start": -t}, {"clock:step": left - ONE}

    def state_poly(self, data: dict[str, str], at: str) -> Poly:
        """A polynomial that is continuous along a run, as it rests on no disturbance."""
        return self.ring.poly(data, self.functions[at].continuous)

    def timed_poly(self, data: dict[str, str], at: str) -> Poly:
        """The same, but it may name the clock, which the problem itself never does."""
        return self.ring.poly(data, self.functions[at].continuous.union(self.clock))

    def state_polys(self, data: dict[str, Any], at: str) -> dict[str, Poly]:
        return {name: self.state_poly(each, at) for name, each in data.items()}

    def region(self, data: list[dict[str, str]], at: str) -> list[Poly]:
        return [self.state_poly(each, at) for each in data]

    def open(self, key: str) -> tuple[dict[str, Any], Substitution]:
        self.current = key
        require(key in self.proofs, "the proof is missing")
        proof = self.proofs[key]
        return proof, self.frames[proof["frame"]] if "frame" in proof else self.expansion(tuple(proof["expand"]))

    def define(self, at: str) -> dict[str, Poly]:
        """Take up this location's definitions, and give the facts that they are."""
        given = self.locations[at].get("define", {})
        earlier = self.names - set(self.quantities)  # so no definition is circular
        facts = self.functions[at].facts()
        self.definitions: dict[str, Poly] = {}
        self.expansions: dict[tuple[str, ...], Substitution] = {}
        for name in self.quantities:
            if "function" in given[name]:
                require_known([given[name]], "function of")
                self.ring.poly(given[name]["of"], earlier)
            else:
                require_known([given[name]], "equals")
                self.definitions[name] = self.ring.poly(given[name]["equals"], earlier)
                excess = self.ring.variable(name) - self.definitions[name]
                facts |= {f"define:{name}.min": excess, f"define:{name}.max": -excess}
            earlier.add(name)
        return facts

    def expansion(self, names: tuple[str, ...]) -> Substitution:
        """In place of a frame: writes these quantities out, in this order, which changes no value."""
        if names not in self.expansions:
            images: dict[int, Poly] = {}
            for name in names:
                images[self.ring.shift[name]] = Substitution(dict(images))(self.definitions[name])
            self.expansions[names] = Substitution(images)
        return self.expansions[names]

    def nonnegative(self, key: str, target: Poly, facts: Facts) -> None:
        proof, frame = self.open(key)
        self.ring.prove(frame(target), facts, proof, frame)

    def decreasing(self, key: str, p: Poly, slack: Poly, field: dict[str, Poly], facts: Facts) -> None:
        """dp/dt <= slack."""
        proof, frame = self.open(key)
        moving = self.ring.variables(p) - self.problem["parameters"].keys()
        require(moving <= field.keys(), "a quantity has no rate of change")
        rate = combine((1, frame(p.derivative(self.ring.shift[x])) * frame(field[x])) for x in moving)
        self.ring.prove(frame(slack) - rate, facts, proof, frame)

    def unreached(self, key: str, at: str, facts: Facts) -> None:
        """The set is empty, or a barrier is above its level all over it."""
        proof = self.open(key)[0]
        if proof["barrier"] is None:
            self.nonnegative(key, -ONE, facts)
        else:
            b = self.named[proof["barrier"]]
            least = b.at_least(at, proof.get("part"))
            self.nonnegative(key, combine([(1, least), (-1, b.level[at]), (-b.margin, ONE)]), facts)

    def after(self, p: Poly, move: Substitution, source: str, target: str) -> Poly:
        """The value that p has in the target after a move, written in the variables from before it."""
        moved = {self.ring.names[shift // BITS] for shift in move.images}
        for name in self.ring.variables(p).intersection(self.quantities):
            meaning = self.functions[target].meaning[name]
            same = meaning == self.functions[source].meaning.get(name) and meaning.isdisjoint(moved)
            require(same, "a quantity changes in a jump or a step")
        return move(p)

    def establish(self, at: str) -> Known:
        """Gather the location's facts, and prove those that the claim adds."""
        location = self.locations[at]
        assumed = self.ranges | {f"assume:{n}": self.ring.poly(g, self.names) for n, g in location["assume"].items()}
        assumed |= self.define(at)
        known = Known(assumed, dict(assumed), assumed | {f"domain:{n}": g for n, g in self.domain[at].items()}, {})
        doubtful = {name for name, (f, _) in self.functions[at].calls.items() if not is_defined(f, None, None)}
        for name, each in self.data.get("ranges", {}).get(at, {}).items():
            self.check_range(at, name, each, known)
            doubtful.discard(each["of"])
        require(not doubtful, "a function is not shown to be defined")
        for name, each in self.lemmas.get(at, ()):
            lemma = self.ring.poly(each)
            self.nonnegative(f"lemma/{at}/{name}", lemma, known.inside)
            known.inside[f"lemma:{name}"] = lemma
        single = {name: gs[0] for name, gs in location["unsafe"].items() if len(gs) == 1}
        known.safe.update(known.inside | {f"safe:{n}": -self.region([g], at)[0] for n, g in single.items()})
        return known

    def check_range(self, at: str, name: str, data: dict[str, Any], known: Known) -> None:
        """A function's argument u keeps to a range where it is defined, and may be near a polynomial in u."""
        require_known([data], "of low high margin everywhere fit error nodes")
        (function, u), q = self.functions[at].calls[data["of"]], self.ring.variable(data["of"])
        low, high = (None if data[end] is None else number(data[end]) for end in ("low", "high"))
        margin, everywhere = number(data["margin"]), data["everywhere"] is True
        require(margin >= 0 and is_defined(function, low, high), "a function is not defined all over its range")
        given = known.assumed if everywhere else known.inside
        if low is not None:
            self.nonnegative(f"range/{at}/{name}/min", u - constant(low + margin), given)
        if high is not None:
            self.nonnegative(f"range/{at}/{name}/max", constant(high - margin) - u, given)
        facts = numbered(f"range:{name}", true_where_defined(function, u, q, ONE))
        if "fit" in data:
            low, high, error = (number(data[key]) for key in ("low", "high", "error"))
            fit, fitted = [number(text) for text in data["fit"]], Poly({})
            require(fit_error(function, low, high, fit, data["nodes"]) <= error, "a fit's error is too small")
            for coefficient in reversed(fit):
                fitted = fitted * (u - constant((low + high) / 2)) + constant(coefficient)
            facts |= {
                f"fit:{name}.min": constant(error) + q - fitted,
                f"fit:{name}.max": constant(error) + fitted - q,
            }
        known.inside.update(facts)
        if everywhere or (margin > 0 and data["of"] in self.functions[at].continuous):
            known.near.update(facts)
        if everywhere:
            known.assumed.update(facts)

    def check_location(self, at: str) -> None:
        location = self.locations[at]
        require(set(location["dynamics"]) == set(self.problem["states"]), "dynamics and states differ")
        ends = location["end"]
        require(type(ends) is list and set(ends) <= location["domain"].keys(), "end is no list of faces")
        field = {x: self.ring.poly(each, self.names.union(self.noise)) for x, each in location["dynamics"].items()}
        field |= {t: self.ring.variable(t) + ONE if self.discrete else ONE for t in self.clock}
        known = self.establish(at)
        starts = {n: numbered("set", self.region(gs, at)) | self.at_start for n, gs in location["initial"].items()}
        followed = {f"domain:{face}": g for face, g in self.domain[at].items() if face not in self.kept[at]}
        for name, start in starts.items():
            for face, g in self.kept[at].items():
                self.nonnegative(f"inside/{at}/{name}/{face}", g, joined(start, followed, known.assumed))
        unsafe = {name: numbered("set", self.region(gs, at)) for name, gs in location["unsafe"].items()}
        self.check_runs(at, field, known, starts, unsafe)

    def check_runs(self, at: str, field: dict[str, Poly], known: Known, starts: Sets, unsafe: Sets) -> None:
        barriers = [b for b in self.barriers if at in b.value]
        for name, start in starts.items():
            for b in barriers:
                self.nonnegative(f"start/{b.name}/{at}/{name}", -b.value[at], joined(start, known.inside))
        held = (self.check_steps if self.discrete else self.check_flow)(at, field, known, barriers)
        for name, piece in unsafe.items():
            self.unreached(f"unsafe/{at}/{name}", at, joined(piece, held, known.inside))

    def check_steps(self, at: str, field: dict[str, Poly], known: Known, barriers: list[Barrier]) -> Facts:
        """Discrete time: B(next) <= rate * B, and a step lands within the faces. Gives the facts B <= 0."""
        step = Substitution({self.ring.shift[x]: image for x, image in field.items()})
        held = {f"barrier:{b.name}": -b.value[at] for b in barriers}
        before = joined(self.before_step, held, known.safe)
        landing = {face: self.after(g, step, at, at) for face, g in self.domain[at].items()}
        for face in self.kept[at]:
            self.lands(f"land/step/{face}", at, landing[face], before)
        followed = joined({f"next:{face}": g for face, g in landing.items()}, before)
        for b in barriers:
            rate = b.rate[at]
            require(rate.terms.keys() <= {0} and rate.terms.get(0, 0) >= 0, "a step's rate is no constant >= 0")
            require([p.suffix for p in b.parts[at]] == [""], "a sum of terms in discrete time")
            self.nonnegative(
                f"step/{b.name}/{at}", rate * b.value[at] - self.after(b.value[at], step, at, at), followed
            )
        return held

    def check_flow(self, at: str, field: dict[str, Poly], known: Known, barriers: list[Barrier]) -> Facts:
        """Continuous time: flow, jumps and faces. Gives the facts B <= level."""
        field = self.functions[at].with_rates(field)
        held: dict[str, Poly] = {}
        jumps = [(i, t["to"]) for i, t in enumerate(self.problem["transitions"]) if t["from"] == at]
        guards = {i: self.region(self.problem["transitions"][i]["guard"], at) for i, _ in jumps}
        resets = {i: self.reset(self.problem["transitions"][i]["reset"], at) for i, _ in jumps}
        before = {i: joined(numbered("set", guard), held, known.safe) for i, guard in guards.items()}
        for b in barriers:
            for k, (suffix, value, supply, floor) in enumerate(b.parts[at]):
                slack = b.rate[at] * value + supply
                self.decreasing(f"flow/{b.name}/{at}{suffix}", value, slack, field, joined(held, known.safe))
                for i, to in ((i, to) for i, to in jumps if to in b.value):
                    drop = combine([(b.jump[i], value), (-1, self.after(b.parts[to][k].value, resets[i], at, to))])
                    self.nonnegative(f"jump/{b.name}/{i}{suffix}", drop - b.level[at] + b.level[to], before[i])
                if floor is not None:
                    self.nonnegative(f"floor/{b.name}/{at}{suffix}", value - floor, known.inside)
            held[f"barrier:{b.name}"] = b.level[at] - b.value[at]
        for face in self.kept[at]:
            self.check_exit(at, face, field, known, held, guards)
        for i, to in jumps:
            for face, g in self.kept[to].items():
                self.lands(f"land/{i}/{face}", at, self.after(g, resets[i], at, to), before[i])
        return held

    def check_exit(self, at: str, face: str, field: dict[str, Poly], known: Known, held: Facts, guards: Guards) -> None:
        location, g, key = self.locations[at], self.domain[at][face], f"exit/{at}/{face}"
        functions, beyond = self.functions[at], {"set:0": -g}
        guarded = any(gs and all(h.sign_against(g) for h in gs) for gs in guards.values())
        if face in location["domain"] and (guarded or face in location["end"]):
            return
        if key in self.data.get("cases", ()):
            require("must_jump" in self.problem and face in location["domain"], "no run has to jump here")
            if self.ring.variables(g) <= self.state_names:
                rate = self.ring.rate(g, field)  # if it is continuous, it is <= 0 where a run leaves
                beyond |= {"outward": -rate} if self.ring.variables(rate) <= functions.continuous else {}
            self.check_cases(key, at, self.data["cases"][key], guards, joined(beyond, held, known.inside))
        elif "inward" in self.open(key)[0]:
            # Beyond the face g' >= rate * g, so g cannot turn negative. If all variables are bounded for a moment,
            # this may lean on the other faces and the barriers. Let V be the most by which one of them is broken.
            # Each proof is an identity with bounded multipliers, so it still gives target >= -C V. Then V' <= C' V,
            # and V stays 0. Facts about a function must be true all the while, as they do not fail gradually.
            bounded = all(None not in ends for ends in self.problem["disturbances"].values())
            lasting = all(name in known.near for name in known.inside if name.startswith(("range:", "fit:")))
            background = joined(held, known.inside) if bounded and lasting else known.near
            # A square root whose argument is the face counts as 0 beyond it.
            roots = [name for name, (f, u) in functions.calls.items() if f == "sqrt" and u.sign_against(g) == 1]
            beyond |= {f"root:{name}": -self.ring.variable(name) for name in roots}
            slack = self.timed_poly(self.proofs[key]["inward"], at) * -g
            self.decreasing(key, -g, slack, field, joined(beyond, background))
        else:
            self.unreached(key, at, joined(beyond, held, known.inside))

    def check_cases(self, key: str, at: str, case: dict[str, Any], guards: Guards, facts: Facts) -> None:
        """Split a face by the signs of polynomials, until each part lies within a guard or is not reached."""
        if "split" in case:
            p = self.state_poly(case["split"], at)
            for side, fact in (("above", p), ("below", -p)):
                self.check_cases(f"{key}/{side}", at, case[side], guards, joined({f"{key}/{side}": fact}, facts))
        elif "guard" in case:
            for index, g in enumerate(guards[case["guard"]]):
                self.nonnegative(f"{key}/{index}", g, facts)
        else:
            self.unreached(key, at, facts)

    def lands(self, key: str, at: str, face_afterwards: Poly, before: Facts) -> None:
        if "barrier" in self.open(key)[0]:
            self.unreached(key, at, joined({"outside": -face_afterwards}, before))
        else:
            self.nonnegative(key, face_afterwards, before)

    def reset(self, data: dict[str, Any], at: str) -> Substitution:
        require(set(data) <= set(self.problem["states"]), "a reset names something that is no state")
        return Substitution({self.ring.shift[x]: image for x, image in self.state_polys(data, at).items()})

    def check(self) -> None:
        ends = {t[side] for t in self.problem["transitions"] for side in ("from", "to")}
        require(ends <= self.locations.keys(), "a transition names a missing location")
        try:
            for at in self.locations:
                self.current = at
                self.check_location(at)
        except Invalid as failure:
            raise Invalid(f"{self.current}: {failure}") from None


def moments(law: dict[str, list[str]], count: int) -> list[Fraction]:
    """E n^k for k = 0, 1, ..., count."""
    ((kind, (a, b)),) = ((kind, map(number, pair)) for kind, pair in law.items())
    require((kind == "normal" and b >= 0) or (kind == "uniform" and a <= b), "a bad law of noise")
    found = [Fraction(1)]
    for k in range(1, count + 1):
        if kind == "normal":  # with mean a and standard deviation b
            found.append(a * found[k - 1] + (k - 1) * b**2 * found[max(k - 2, 0)])
        else:  # (b^(k+1) - a^(k+1)) / ((k + 1) (b - a))
            found.append((k * b * found[k - 1] + a**k) / (k + 1))
        require(max(abs(found[k].numerator), found[k].denominator) >> MAX_NUMBER_BITS == 0, "a number above the limit")
    return found


NO_NOISE = {"uniform": ["0", "0"]}


class Grid:
    """For x' = f(x, p, d) + c n, where each state has a noise n of its own or none: a box of states, cut into cells.

    Going back from the horizon, it gives each cell a number that no chance of staying safe from there is below.
    That is 0 where a run may have failed, and outside the box. Elsewhere it is a mean over the noise, of the worst
    cell that the step can then reach. Lengths are in cells, and chances in units of 1 / CERTAIN, rounded down.
    """

    CERTAIN = 2**30

    def __init__(self, claim: Claim, axes: list[tuple[str, str, int]], field: dict[str, Poly], kept: Facts) -> None:
        self.ring, self.shape = claim.ring, [cells for _, _, cells in axes]
        require(all(type(n) is int and n > 0 for n in self.shape), "a bad grid")
        work = prod(self.shape) * (sum(self.shape) + 100) * (claim.horizon or 0)
        require(prod(self.shape) <= MAX_GRID and work <= MAX_GRID_WORK, "a grid above the size limit")
        box = [interval(kept[above], kept[below]) for above, below, _ in axes]
        self.states = [self.ring.names[shift // BITS] for shift, _, _ in box]
        require(sorted(self.states) == sorted(claim.problem["states"]), "a grid's axes are not the states")
        sizes = {x: (low, (high - low) / n) for x, (_, low, high), n in zip(self.states, box, self.shape, strict=True)}
        require(all(size > 0 for _, size in sizes.values()), "a grid has no width")
        for name, ends in {**claim.problem["parameters"], **claim.problem["disturbances"]}.items():
            sizes[name] = number(ends[0]), number(ends[1]) - number(ends[0])  # as one cell
        self.boxed, variable = set(sizes), self.ring.variable
        images = {self.ring.shift[x]: constant(low) + constant(size) * variable(x) for x, (low, size) in sizes.items()}
        self.in_cells, unused = Substitution(images), dict(claim.noise)
        self.aims, self.chances = [], []  # by state: where the step goes without noise; how far noise moves it
        for x, n in zip(self.states, self.shape, strict=True):
            aim, law, factor = combine([(1 / sizes[x][1], field[x] - constant(sizes[x][0]))]), NO_NOISE, Fraction(0)
            for name in sorted(self.ring.variables(aim) & unused.keys())[:1]:
                law, factor = unused.pop(name), Fraction(aim.terms.get(1 << self.ring.shift[name], 0), aim.scale)
                aim -= constant(factor) * variable(name)
            self.aims.append(self.ranges(aim))
            self.chances.append([int(self.CERTAIN * self.chance(law, factor, j)) for j in range(-n, n + 1)])

    def ranges(self, p: Poly) -> list[tuple[int, int]]:
        """On each cell, the whole parts of two bounds on p. Each monomial rises with each variable, as all are >= 0."""
        require(self.ring.variables(p) <= self.boxed, "a variable that the grid cannot bound")
        p, shifts, found = self.in_cells(p), [self.ring.shift[x] for x in self.states], []
        require(len(p.terms) * prod(self.shape) <= MAX_PRODUCT, "a grid above the size limit")
        terms = [(c, [(m >> shift) % 2**BITS for shift in shifts], degree_of(m)) for m, c in p.terms.items()]
        for cell in product(*map(range, self.shape)):
            low, high, far = 0, 0, [k + 1 for k in cell]
            for c, powers, degree in terms:  # any other variable goes from 0 to 1
                ends = c * prod(map(pow, cell, powers)) if sum(powers) == degree else 0, c * prod(map(pow, far, powers))
                low, high = low + min(ends), high + max(ends)
            found.append((low // p.scale, high // p.scale))
        return found

    def may_meet(self, pieces: Sets) -> list[bool]:
        met = [False] * prod(self.shape)
        for piece in pieces.values():
            highs = [[high for _, high in self.ranges(g)] for g in (ONE, *piece.values())]
            met = [already or min(each) >= 0 for already, *each in zip(met, *highs, strict=True)]
        return met

    @staticmethod
    def chance(law: dict[str, Any], factor: Fraction, j: int) -> Fraction:
        """At most that of j <= factor * n < j + 1."""
        ((kind, pair),) = law.items()
        a, b = (factor * number(each) for each in pair)
        if a == b if kind == "uniform" else b == 0:
            return Fraction(j <= a < j + 1)
        if kind == "uniform":
            overlap = min(max(a, b), Fraction(j + 1)) - max(min(a, b), Fraction(j))
            return max(Fraction(0), overlap) / abs(b - a)
        # By Jensen's inequality the density's mean is at least exp of the mean of its logarithm. sqrt(2 pi) < 2.5066283
        exponent = ((j + Fraction(1, 2) - a) ** 2 + Fraction(1, 12)) / (2 * b**2)
        density = value_of("exp", -exponent) - 2 * ACCURACY if exponent < 50 else Fraction(0)
        return density / (abs(b) * Fraction("2.5066283"))

    def mean_after_noise(self, values: list[int]) -> list[int]:
        """From cell m, noise between j and j + 1 leads to m + j or m + j + 1. Each turn also rotates the axes."""
        for n, chances in zip(self.shape[::-1], self.chances[::-1], strict=True):
            rows = []
            for row in (values[start : start + n] for start in range(0, len(values), n)):
                worse = list(map(min, [0, *row], [*row, 0]))[1:]  # worse[i] is the lesser of cells i and i + 1
                rows.append([sum(map(mul, chances[n - m : 2 * n - m], worse)) // self.CERTAIN for m in range(n)])
            values = [value for column in zip(*rows, strict=True) for value in column]
        return values

    def least_chance(self, starts: Sets, unsafe: Sets, kept: Facts, steps: int) -> Fraction:
        failed = self.may_meet(unsafe)
        for g in kept.values():
            failed = [already or low < 0 for already, (low, _) in zip(failed, self.ranges(g), strict=True)]
        strides = [prod(self.shape[axis + 1 :]) for axis in range(len(self.shape))]
        reached = []  # for each cell, those that its step may aim at; none, if its chance is 0
        for lost, *aims in zip(failed, *self.aims, strict=True):
            within = not lost and all(low >= 0 and high < n for (low, high), n in zip(aims, self.shape, strict=True))
            cells = product(*(range(low, high + 1) for low, high in aims)) if within else ()
            require(not within or prod(high + 1 - low for low, high in aims) <= 100, "a grid above the size limit")
            reached.append([sum(map(mul, cell, strides)) for cell in cells])
        values = [0 if lost else self.CERTAIN for lost in failed]
        for _ in range(steps):
            means = self.mean_after_noise(values)
            values = [min(map(means.__getitem__, cells), default=0) for cells in reached]
        first = (value for value, met in zip(values, self.may_meet(starts), strict=True) if met)
        return Fraction(min(first, default=0), self.CERTAIN)


class RandomClaim(Claim):
    """A problem with noise. A disturbance may react to the run so far, but not to noise that is still to come.

    Stop a run when it is unsafe, outside its domain or at the horizon. The function R of state and time is
    >= 0 wherever a run can be until then (`floor`, `beyond`), >= 1 where it has failed (`unsafe`, `exit`, `beyond`),
    and does not rise on average (`drift`). By Ville's inequality the chance of failing is then at most R at
    the start, which is at most 1 - probability (`start`). In discrete time each step may have its own R,
    or a `Grid` may take their place.
    """

    problem_keys, location_keys = "noise at_least", "diffusion poisson"

    def check_runs(self, at: str, field: dict[str, Poly], known: Known, starts: Sets, unsafe: Sets) -> None:
        location, risk, probability = self.locations[at], self.data["risk"], number(self.data["probability"])
        require(self.plain and self.horizon and not self.barriers, "noise needs a horizon, and one plain location")
        misfits = location.keys() & {"diffusion", "poisson"} if self.discrete else self.noise
        require(self.noise or location.get("diffusion") or location.get("poisson"), "a probability, but no noise")
        require(probability > 0, "a probability of 0 claims nothing")
        require(not misfits, "this noise does not fit the kind of time")
        require(0 <= number(self.problem.get("at_least", "0")) <= probability <= 1, "the probability falls short")
        for each in location["assume"].values():  # or the probability would be conditional on keeping to it
            self.ring.poly(each, {*self.problem["parameters"], *self.problem["disturbances"]})
        for law in self.noise.values():
            moments(law, 0)  # which refuses a bad one
        if risk.keys() == {"grid"} and self.discrete:
            self.current, grid = "grid", Grid(self, risk["grid"], field, self.kept[at])
            self.accept(grid.least_chance(starts, unsafe, self.kept[at], int(self.horizon or 0)))
            return
        require_known([risk], "values reach")
        values = [self.ring.poly(each, self.state_names.union(self.clock)) for each in risk["values"]]
        require(len(values) == 1 or (self.discrete and len(values) - 1 == self.horizon), "not one R for each step")
        moves = self.moves(at, field)
        running = joined(self.before_step if self.discrete else {}, known.safe)
        reach = self.check_reach(at, [move for _, move in moves], running)
        for name, start in starts.items():
            self.nonnegative(f"start/{name}", constant(1 - probability) - values[0], joined(start, known.inside))
        for k, value in enumerate(values):
            self.nonnegative(f"floor/{k}", value, known.safe)
            for name, piece in unsafe.items():
                self.at_least(f"unsafe/{k}/{name}", value, 1, joined(piece, known.inside))
            for face, g in self.domain[at].items():
                fails = face in self.kept[at]
                if fails and not self.discrete:
                    self.at_least(f"exit/{k}/{face}", value, 1, joined({"set:0": -g}, known.inside))
                if moves:
                    self.at_least(f"beyond/{k}/{face}", value, int(fails), joined({"set:0": -g}, reach, known.assumed))
        for k, (now, then) in enumerate(zip(values, values[1:] or values, strict=False)):
            rise = self.mean(moves[0][1](then)) - now if self.discrete else self.generator(now, at, field, moves)
            self.nonnegative(f"drift/{k}", -rise, running)

    def accept(self, chance: Fraction) -> None:
        require(number(self.data["probability"]) <= chance, "it gives a lower probability")

    def at_least(self, key: str, value: Poly, level: int, facts: Facts) -> None:
        self.nonnegative(key, -ONE if "empty" in self.open(key)[0] else value - constant(level), facts)

    def moves(self, at: str, field: dict[str, Poly]) -> list[tuple[Fraction, Substitution]]:
        """The step of discrete time, or else each Poisson jump with its rate."""
        if self.discrete:
            return [(Fraction(1), Substitution({self.ring.shift[x]: image for x, image in field.items()}))]
        moves = []
        for x, jump in self.locations[at].get("poisson", {}).items():
            require_known([jump], "size rate")
            require(x in self.problem["states"] and number(jump["rate"]) >= 0, "a bad Poisson jump")
            image = self.ring.variable(x) + self.ring.poly(jump["size"], self.names)
            moves.append((number(jump["rate"]), Substitution({self.ring.shift[x]: image})))
        return moves

    def check_reach(self, at: str, moves: list[Substitution], running: Facts) -> Facts:
        """Facts that hold wherever a move lands."""
        support: dict[str, Poly] = {}
        for name, law in self.noise.items():
            if "uniform" in law:
                (low, high), n = (constant(number(end)) for end in law["uniform"]), self.ring.variable(name)
                support |= {f"noise:{name}.min": n - low, f"noise:{name}.max": high - n}
        reach = [self.ring.poly(each, self.state_names) for each in self.data["risk"]["reach"]]
        for index, g in enumerate(reach):
            for k, move in enumerate(moves):
                self.nonnegative(f"reach/{index}/{k}", move(g), joined(support, running))
        return numbered("reach", reach)

    def mean(self, p: Poly) -> Poly:
        """Over the noises, which are independent."""
        for name, law in self.noise.items():
            shift, by_power = self.ring.shift[name], dict[int, dict[int, int]]()
            for m, c in p.terms.items():
                power = (m >> shift) % 2**BITS
                by_power.setdefault(power, {})[m - (power << shift)] = c
            known = moments(law, max(by_power, default=0))
            p = combine((known[power], Poly(terms, p.scale, p.degree)) for power, terms in by_power.items())
        return p

    def generator(self, p: Poly, at: str, field: dict[str, Poly], jumps: list[tuple[Fraction, Substitution]]) -> Poly:
        """The mean rate of change: p' f + sum of sigma_x^2 / 2 * d2p/dx2 + sum of rate * (p(after a jump) - p)."""
        parts = [(Fraction(1), self.ring.rate(p, field)), *((rate, jump(p) - p) for rate, jump in jumps)]
        for x, each in self.locations[at].get("diffusion", {}).items():
            require(x in self.problem["states"], "diffusion of something that is no state")
            sigma, shift = self.ring.poly(each, self.names), self.ring.shift[x]
            parts.append((Fraction(1, 2), sigma * sigma * p.derivative(shift).derivative(shift)))
        return combine(parts)


def check_claim(claim: dict[str, Any]) -> None:
    """Return if the claim is proved, and raise Invalid with the reason otherwise."""
    try:
        (RandomClaim if claim.keys() & {"probability", "risk"} else Claim)(claim).check()
    except (LookupError, TypeError, ValueError, AttributeError, ArithmeticError, RecursionError) as error:
        raise Invalid(f"a part is missing or malformed ({type(error).__name__}: {error})") from None


def claims(certificate: Any) -> Iterator[dict[str, Any]]:
    if not isinstance(certificate, dict) or certificate.get("format") != FORMAT:
        raise Unreadable("not a Featherline certificate")
    if certificate.get("version") not in range(1, VERSION + 1):
        raise Unreadable(f"format version {certificate.get('version')!r} is not from 1 to {VERSION}: upgrade")
    require(isinstance(certificate.get("claims"), list) and certificate["claims"], "there is no claim")
    return iter(certificate["claims"])


def check(certificate: Any) -> None:
    """A turbine's supervisor may have claims of its own, under `permit`. They are of the same kind as any other."""
    for claim in claims(certificate):
        check_claim(claim)
    if "permit" in certificate:
        require(isinstance(certificate["permit"], dict), "the permit is not a table")
        for claim in claims(certificate | {"claims": certificate["permit"].get("claims")}):
            check_claim(claim)


def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(table := dict(pairs)) != len(pairs):  # a reader could see one value and the checker another
        key = Counter(key for key, _ in pairs).most_common(1)[0][0]
        raise Unreadable(f"the key {key!a:.60} is repeated: a duplicate key in one object")
    return table


def read(path: str) -> bytes:
    try:
        with open(path, "rb") as stream:
            data = stream.read(MAX_BYTES + 1)
    except OSError as error:
        raise Unreadable(f"cannot read: {error.strerror}") from None
    limit, advice = MAX_BYTES, ""
    if data[:2] == b"\x1f\x8b":  # a small file must not fill the memory
        limit, advice = min(MAX_BYTES, max(2**24, 50 * len(data))), " for a gzipped file of this size: unpack it"
        try:
            data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(limit + 1)
        except (OSError, EOFError, zlib.error) as error:
            raise Unreadable(f"the gzipped file is truncated or damaged ({error})") from None
    if len(data) > limit:
        raise Unreadable(f"larger than the limit of {limit // 2**20} MiB{advice}")
    return data


def load(path: str) -> Any:
    try:
        return json.loads(read(path), object_pairs_hook=without_repeats)
    except (json.JSONDecodeError, UnicodeError, RecursionError) as error:
        raise Unreadable(f"not complete JSON; the file may be truncated or damaged ({error})") from None
    except ValueError:
        raise Unreadable("a whole number has too many digits") from None


def main(arguments: list[str]) -> int:
    if len(arguments) != 1:
        print("usage: python checker.py CERTIFICATE", file=sys.stderr)
        return 2
    try:
        check(load(arguments[0]))
    except Unreadable as error:
        print(f"{arguments[0]}: {error}", file=sys.stderr)
        return 2
    except Invalid as error:
        print(f"invalid: {ascii(str(error))[1:-1]}")  # names from the file must not forge a line
        return 1
    print("valid")
    return 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
