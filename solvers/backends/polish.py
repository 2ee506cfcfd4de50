"""Repairs an answer that is nearly feasible, as general solvers leave them on large programs."""

import dataclasses

import numpy as np

from solvers.cone import ConeProgram, ConeSolution

GOOD_ENOUGH = 1e-9
ROUNDS = 3


def residual(program: ConeProgram, answer: ConeSolution) -> np.ndarray:
    flat = np.concatenate([block.ravel() for block in answer.blocks])
    entries = flat[_offsets(program)[program.block] + program.i * program.sizes[program.block] + program.j]
    return np.asarray(program.rhs - program.free @ answer.free - np.bincount(program.row, program.value * entries))


def _offsets(program: ConeProgram) -> np.ndarray:
    return np.asarray(np.cumsum(program.sizes**2) - program.sizes**2)


def polished(program: ConeProgram, answer: ConeSolution) -> ConeSolution:
    """Project onto the equations in the Gram matrices' own metric, which moves them least where they are thin."""
    error = residual(program, answer)
    if np.abs(error).max() <= GOOD_ENOUGH:
        return answer
    from solvers.backends.schur import NewtonSystem

    newton, offsets = NewtonSystem(program, _offsets(program)), _offsets(program)
    places = offsets[program.block] + program.i * program.sizes[program.block] + program.j
    for _ in range(ROUNDS):
        metric = [_clipped(block, np.abs(error).max()) for block in answer.blocks]
        try:
            newton.factor(np.concatenate([block.ravel() for block in metric]))
        except np.linalg.LinAlgError:
            break
        prices, free = newton.solve(error, np.zeros_like(answer.free))
        pulls = np.bincount(places, program.value * prices[program.row] / 2, int((program.sizes**2).sum()))
        blocks = []
        for block, w, pull in zip(answer.blocks, metric, np.split(pulls, offsets[1:]), strict=True):
            square = pull.reshape(w.shape)
            blocks.append(_clipped(block + w @ (square + square.T) @ w, 0.0))
        better = dataclasses.replace(answer, free=answer.free + free, blocks=blocks)
        left = residual(program, better)
        if not np.abs(left).max() < np.abs(error).max():
            break
        answer, error = better, left
        if np.abs(error).max() <= GOOD_ENOUGH:
            break
    return answer


def _clipped(block: np.ndarray, least: float) -> np.ndarray:
    values, vectors = np.linalg.eigh(block)
    return block if values[0] >= least else np.asarray(vectors * np.maximum(values, least) @ vectors.T)
