"""The constraints between subproblems: the scalars of one name either sum to zero, or are all equal."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from polymodels.polynomial import Rational, rational

AGREE = "same:"  # names with this prefix must be equal; all others must balance


class Coupling:
    """Works on all subproblems' shared scalars laid end to end."""

    def __init__(self, names: Sequence[Sequence[str]]) -> None:
        flat = [name for each in names for name in each]
        rows = {name: row for row, name in enumerate(dict.fromkeys(flat))}
        self.size = len(flat)
        self.ends = np.cumsum([len(each) for each in names])
        self.row = np.array([rows[name] for name in flat], dtype=int)
        self.agrees = np.array([name.startswith(AGREE) for name in flat], dtype=bool)
        self.members = np.bincount(self.row)

    def split(self, flat: np.ndarray) -> list[np.ndarray]:
        return np.split(flat, self.ends[:-1])

    def project(self, flat: np.ndarray) -> np.ndarray:
        """The nearest values that meet every constraint."""
        mean = (np.bincount(self.row, flat) / self.members)[self.row]
        return np.where(self.agrees, mean, flat - mean)

    def exact(self, flat: np.ndarray) -> list[list[Rational]]:
        """Short decimals near the projection that meet every constraint exactly."""
        values = [rational(f"{value:.9f}") for value in self.project(flat)]
        first: dict[int, int] = {}
        for place, row in enumerate(self.row.tolist()):
            if first.setdefault(row, place) == place:
                values[place] = values[place] if self.agrees[place] else rational(0)
            elif self.agrees[place]:
                values[place] = values[first[row]]
            else:
                values[first[row]] -= values[place]
        return [[values[place] for place in each] for each in self.split(np.arange(self.size))]

    def equations(self) -> sparse.csr_array:
        """C with C y = 0."""
        places = np.arange(self.size)
        balance = sparse.csr_array((1.0 * ~self.agrees, (self.row, places)))
        leader = np.unique(self.row, return_index=True)[1][self.row]
        followers = np.flatnonzero(self.agrees & (leader != places))
        eye = sparse.eye_array(self.size, format="csr")
        return sparse.csr_array(sparse.vstack([balance, eye[followers] - eye[leader[followers]]]))
