"""Compiles the kernels that exports also carry as text, and so must stay plain functions."""

from collections.abc import Callable
from functools import cache


@cache
def compiled(entry: Callable[..., None], called: tuple[Callable[..., object], ...]) -> Callable[..., None]:
    """`entry` and the functions that it calls. Numba renews its cache only when the file of `entry` changes."""
    from numba import njit
    from numba.extending import register_jitable

    for function in called:
        register_jitable(_nrt=False, error_model="numpy")(function)
    result: Callable[..., None] = njit(cache=True, nogil=True)(entry)
    return result
