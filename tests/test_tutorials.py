"""Follows the tutorials and the README as a reader would.

A `toml` block that opens with a file's name is saved, a `python` block is run, and so is each line of a `console`
block, which must end with status 0 unless its comment states another. `sh` blocks, which install, are left out.
"""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
pytestmark = pytest.mark.slow


def follow(page, folder):
    """Gives all that the page's commands printed."""
    printed = ""
    for language, block in re.findall(r"```(\w+)\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL):
        if language == "toml" and (name := re.match(r"# (\S+\.toml)\n", block)):
            (folder / name[1]).write_text(block, encoding="utf-8")
        elif language == "python":
            printed += run(["python", "-c", block], folder)
        elif language == "console":
            for line in block.splitlines():
                stated = re.search(r"#.*exit status (\d)", line)
                printed += run(shlex.split(line, comments=True), folder, int(stated[1]) if stated else 0)
    return printed


def run(words, folder, status=0):
    program = shutil.which(words[0], path=Path(sys.executable).parent)
    assert program, f"{words[0]} is not installed beside {sys.executable}"
    done = subprocess.run([program, *words[1:]], cwd=folder, capture_output=True, text=True)
    assert done.returncode == status, f"{words}\n{done.stdout}\n{done.stderr}"
    return done.stdout


def verdict(folder):
    return json.loads((folder / "result.json").read_text())["verdict"]


def test_from_equations_to_a_checked_proof(tmp_path):
    printed = follow("docs/tutorial-research.md", tmp_path)
    assert (verdict(tmp_path / "proof"), verdict(tmp_path / "refuted")) == ("proved", "unsafe")
    assert "does not match" in printed
    assert (tmp_path / "refuted/counterexample.png").exists()


@pytest.mark.skipif("ROSCO_WHEELS" not in os.environ, reason="ROSCO_WHEELS does not name the unpacked rosco wheels")
def test_from_a_deck_to_a_supervisor(tmp_path):
    (tmp_path / "rosco").symlink_to(Path(os.environ["ROSCO_WHEELS"]) / "rosco-2.10.6")
    printed = follow("docs/tutorial-turbine.md", tmp_path)
    assert "PLACEHOLDERS" in printed
    assert verdict(tmp_path / "out") == "proved"
    assert "armed at 10" in printed
    assert "DISCON" in (tmp_path / "featherline.c").read_text(encoding="utf-8")
    assert "featherline_step" in (tmp_path / "out/supervisor.c").read_text(encoding="utf-8")


def test_the_commands_of_the_readme(turbine_job, tmp_path):
    shutil.copytree(Path(turbine_job["certificate"]).parent, tmp_path / "out")
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    follow("README.md", tmp_path)
    assert verdict(tmp_path / "proof") == "proved"
    assert "featherline_step" in (tmp_path / "supervisor.c").read_text(encoding="utf-8")
