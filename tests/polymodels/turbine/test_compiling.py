import ast
import importlib
import inspect
import os
import subprocess
import sys
from pathlib import Path

import pytest

from polymodels.turbine import compiling
from safety.execution.cache import PACKAGES

ROOT = Path(compiling.__file__).parents[2]
SOURCES = {path: path.read_text("utf-8") for package in PACKAGES for path in (ROOT / package).rglob("*.py")}
FILES = {
    "__init__": "",
    "constants": "GAIN = 2",
    "inner": "from toy.constants import GAIN\ndef scaled(x): return GAIN * x",
    "unused": "",
    "outer": """
from polymodels.turbine.compiling import compiled
from toy import (
    inner,
)
def entry(x): return inner.scaled(x)
kernel = compiled(entry, (inner.scaled,))
print(kernel(10), len(kernel.stats.cache_hits))
""",
}


@pytest.mark.slow
def test_a_kernel_is_renewed_when_a_constant_two_files_away_changes_and_not_otherwise(tmp_path):
    def run(**files):
        for name, text in files.items():
            (tmp_path / "toy" / f"{name}.py").write_text(text)
        environment = os.environ | {"PYTHONPATH": str(ROOT)}
        command = [sys.executable, "-B", "-c", "import toy.outer"]
        return subprocess.check_output(command, cwd=tmp_path, env=environment, text=True).split()

    (tmp_path / "toy").mkdir()
    assert run(**FILES) == ["20", "0"]
    assert run(unused="GAIN = 5") == ["20", "1"]
    assert run(constants="GAIN = 3") == ["30", "0"]


@pytest.mark.parametrize("module", ["polymodels.turbine.worst_case.ascent", "safety.supervisor.standard.runtime"])
def test_the_sources_hold_the_home_of_every_function_that_any_of_them_has_imported(module):
    importlib.import_module(module)
    paths = compiling.sources_of(module)
    names = {".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__") for path in paths}
    values = [getattr(each, "py_func", each) for name in names for each in vars(sys.modules[name]).values()]
    homes = {each.__module__ for each in values if inspect.isfunction(each) and each.__module__.startswith(PACKAGES)}
    assert module in homes and len(homes) > 10 and homes <= names


def test_a_kernel_that_numba_alone_renews_takes_nothing_from_another_file():
    plain = [ast.parse(text) for text in SOURCES.values() if "@njit(cache=True" in text]
    assert plain
    for tree in plain:
        imports = (node for node in tree.body if isinstance(node, ast.ImportFrom))
        taken = {each.name for node in imports if node.module.startswith(PACKAGES) for each in node.names}
        for node in tree.body:
            if isinstance(node, ast.FunctionDef) and "njit" in "".join(map(ast.unparse, node.decorator_list)):
                assert not taken & {each.id for part in node.body for each in ast.walk(part) if hasattr(each, "id")}
