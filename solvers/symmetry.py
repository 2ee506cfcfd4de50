"""Sign symmetry, by linear algebra over GF(2) on the parities of exponents.

If flipping some signs leaves every term of an identity as it is, averaging over the flips turns
any solution into one whose Gram matrices link only monomials that change sign together.
"""

from __future__ import annotations

from collections.abc import Iterable

from polymodels.polynomial import Monomial, Polynomial

Flip = frozenset[str]  # the variables that change sign


def odd_variables(monomial: Monomial) -> frozenset[str]:
    return frozenset(name for name, power in monomial if power % 2)


def changes_sign(monomial: Monomial, flip: Flip) -> bool:
    return sum(power for name, power in monomial if name in flip) % 2 == 1


def flipped(polynomial: Polynomial, flip: Flip) -> Polynomial:
    return Polynomial({m: -c if changes_sign(m, flip) else c for m, c in polynomial.terms.items()})


def flips_keeping(terms: Iterable[Monomial], names: Iterable[str]) -> list[Flip]:
    """A basis of the flips of these variables under which no term changes sign."""
    flips = [frozenset([name]) for name in sorted(names)]
    for term in terms:
        if not flips:
            break
        odd = odd_variables(term)
        pivot = next((flip for flip in flips if len(flip & odd) % 2), None)
        if pivot is not None:
            flips = [flip ^ pivot if len(flip & odd) % 2 else flip for flip in flips if flip is not pivot]
    return flips


def split(basis: Iterable[Monomial], flips: list[Flip]) -> list[tuple[Monomial, ...]]:
    """The basis in classes that change sign together."""
    classes: dict[tuple[bool, ...], list[Monomial]] = {}
    for monomial in basis:
        classes.setdefault(tuple(changes_sign(monomial, flip) for flip in flips), []).append(monomial)
    return [tuple(each) for each in classes.values()]
