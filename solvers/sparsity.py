"""Correlative sparsity: small groups of variables, such that each term lies within one."""

from __future__ import annotations

from collections.abc import Iterable


def chordal_cliques(groups: Iterable[Iterable[str]]) -> list[frozenset[str]]:
    """The maximal cliques of a chordal graph that joins the variables of each group, by least degree first."""
    around: dict[str, set[str]] = {}  # each variable with its neighbours
    for group in set(map(frozenset, groups)):
        for name in group:
            around.setdefault(name, set()).update(group)
    cliques: list[frozenset[str]] = []
    while around:
        name = min(around, key=lambda each: (len(around[each]), each))
        clique = frozenset(around.pop(name))
        for other in clique - {name}:
            around[other] = (around[other] | clique) - {name}
        if not any(clique <= earlier for earlier in cliques):
            cliques.append(clique)
    return cliques
