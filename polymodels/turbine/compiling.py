"""Compiles kernels with numba, and keeps them on disk until any source that they could draw on changes.

Compiled code holds a copy of each function and constant that it uses, but numba renews it only when the kernel's own
file changes. So a digest of the other sources goes into the name under which numba stores it.
"""

import hashlib
import re
from collections.abc import Callable, Iterator
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any, TypeVar

Function = TypeVar("Function", bound=Callable[..., Any])
# Only those at a file's top level, as a kernel sees nothing but its module's names. Parsing would slow each start.
_IMPORT = re.compile(r"^(?:from ([\w.]+) import (\([^)]*\)|.*)|import ([\w.]+))", re.MULTILINE)
_SHARED_PACKAGES = ("polymodels", "solvers")


def cached_njit(**options: Any) -> Callable[[Function], Function]:
    """To use in place of `njit(cache=True, **options)`."""
    from numba import njit

    def decorate(function: Function) -> Function:
        function.__qualname__ = f"{function.__name__}_{_digest(function.__module__)}"
        result: Function = njit(cache=True, **options)(function)
        return result

    return decorate


@cache
def compiled(entry: Callable[..., None], called: tuple[Callable[..., object], ...]) -> Callable[..., None]:
    """`entry` and the functions that it calls, for kernels that exports carry as text and so must stay plain."""
    from numba.extending import register_jitable

    for function in called:
        register_jitable(_nrt=False, error_model="numpy")(function)
    return cached_njit(nogil=True)(entry)


def sources_of(module: str) -> list[Path]:
    """Its file, and all that it imports from its own package and the shared ones, directly or not."""
    packages = frozenset((module.partition(".")[0], *_SHARED_PACKAGES))
    found, waiting = set[Path](), [*_files(module), Path(__file__)]
    while waiting:
        if (path := waiting.pop()) not in found:
            found.add(path)
            waiting += _imported_by(path, packages)
    return sorted(found)


@cache
def _digest(module: str) -> str:
    return hashlib.sha256(b"\0".join(path.read_bytes() for path in sources_of(module))).hexdigest()[:16]


@cache
def _imported_by(path: Path, packages: frozenset[str]) -> list[Path]:
    modules = []
    for origin, names, whole in _IMPORT.findall(path.read_text("utf-8")):
        if (origin or whole).partition(".")[0] in packages:
            modules.append(origin or whole)
            if any(file.stem == "__init__" for file in _files(origin or whole)):  # the names may be modules
                modules += [f"{origin}.{name}" for name in re.findall(r"\w+", names)]
    return [file for module in modules for file in _files(module)]


def _files(module: str) -> Iterator[Path]:
    """Its source, if the name is a module's. Nothing is imported to find it."""
    package, *inner = module.split(".")
    spec = find_spec(package)
    for folder in (spec and spec.submodule_search_locations) or ():
        place = Path(folder, *inner)
        yield from filter(Path.is_file, (place / "__init__.py", place.with_suffix(".py")))
