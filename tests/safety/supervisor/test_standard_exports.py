"""Each export of a supervisor on standard sensors, run in its own language against the compiled kernel."""

import ctypes
import json
import re
import runpy
import shutil
import subprocess
import sys

import numpy as np
import pytest

from polymodels.turbine.estimator.sensors import with_noise
from safety.proofs.certificate import write_certificate
from safety.supervisor import Monitor
from safety.supervisor.export.formats import export_texts
from safety.supervisor.standard.codes import STATUSES
from safety.supervisor.standard.runtime import StandardSupervisor

from .st_interpreter import Program
from .test_exports import STRICT


@pytest.fixture(scope="module")
def texts(standard_supervisor):
    return dict(export_texts(standard_supervisor))


@pytest.fixture(scope="module")
def run(standard_supervisor):
    """Samples, and what follows each. The run is noisy and unevenly spaced, and from its middle ever wilder."""
    rng, monitor = np.random.default_rng(5), Monitor(standard_supervisor)
    rows = with_noise(np.array(standard_supervisor.production), 0.1, rng)
    rows[130:, 6:9] *= 1 + 0.02 * np.arange(len(rows) - 130)[:, None] * np.sin(np.arange(len(rows) - 130) / 5)[:, None]
    rows[-9, 3], rows[-6, 7] = np.nan, 1e200
    samples = list(
        zip(rows.tolist(), rng.uniform(0.098, 0.1, len(rows)).tolist(), rng.random(len(rows)) < 0.4, strict=True)
    )
    outcomes = []
    for inputs, elapsed, release in samples:
        if release:
            monitor.reset()
        outcomes.append((monitor.step(inputs, elapsed), monitor.status, list(monitor.estimate.values())))
    assert {status for _, status, _ in outcomes} == set(STATUSES) and len({code for code, _, _ in outcomes}) > 3
    return samples, outcomes


def assert_agrees(run, step):
    for sample, (code, status, estimates) in zip(*run, strict=True):
        assert step(*sample) == (code, status, pytest.approx(estimates, rel=1e-9, abs=1e-12))


def test_c_agrees_and_calls_no_library(standard_supervisor, texts, run, tmp_path):
    if not shutil.which("cc"):
        pytest.skip("there is no C compiler")
    (tmp_path / "supervisor.c").write_text(texts["c"], "ascii")
    flags = ["-shared", "-fPIC", "-nostdlib", "-fno-builtin", "-Wl,--no-undefined"]
    subprocess.run(["cc", *STRICT, *flags, "supervisor.c", "-o", "s.so"], cwd=tmp_path, check=True)
    library, state = ctypes.CDLL(str(tmp_path / "s.so")), ctypes.create_string_buffer(b"\xff" * 20000)
    library.featherline_cause.restype = ctypes.c_char_p
    library.featherline_estimates.restype = ctypes.POINTER(ctypes.c_double)

    def step(inputs, elapsed, release):
        if release:
            library.featherline_release(state)
        code = library.featherline_step_after(state, np.array(inputs).ctypes, ctypes.c_double(elapsed))
        return code, STATUSES[library.featherline_status(state)], library.featherline_estimates(state)[:12]

    library.featherline_reset(state)
    assert_agrees(run, step)
    assert library.featherline_self_test() == 0
    causes = standard_supervisor.causes
    assert tuple(library.featherline_cause(k).decode() for k in range(len(causes))) == causes
    library.featherline_reset(state)
    for row in (rows := np.array(standard_supervisor.production[:3])):
        library.featherline_step(state, row.ctypes)
    assert library.featherline_estimates(state)[:12] == pytest.approx(standard_supervisor.run(rows).estimates[-1])


def test_the_c_is_cpp_too_and_its_self_test_can_fail(texts, tmp_path):
    if not shutil.which("c++"):
        pytest.skip("there is no C++ compiler")
    (tmp_path / "supervisor.c").write_text(texts["c"].replace("fl_vector_winds[] = {", "fl_vector_winds[] = {1e-5 +"))
    (tmp_path / "main.cpp").write_text('#include "supervisor.c"\nint main() { return featherline_self_test(); }\n')
    subprocess.run(["c++", "-std=c++11", *STRICT[1:-1], "main.cpp", "-o", "main"], cwd=tmp_path, check=True)
    assert subprocess.run([tmp_path / "main"]).returncode == 1


def test_python_agrees_and_needs_no_package(texts, run, tmp_path):
    (path := tmp_path / "supervisor.py").write_text(texts["python"], "ascii")
    subprocess.run([sys.executable, "-I", "-S", path], check=True)
    module = runpy.run_path(path)
    monitor = module["Monitor"]()

    def step(inputs, elapsed, release):
        if release:
            monitor.reset()
        code = monitor.step(dict(zip(module["INPUTS"], inputs, strict=True)), elapsed)
        return code, monitor.status, list(monitor.estimate.values())

    assert_agrees(run, step)
    module["TABLES"].settling_time += 1
    assert module["self_test"]() > 0


def test_structured_text_agrees(texts, run):
    program = Program(texts["st"])
    block, test = program.new("FeatherlineSupervisor"), program.new("FeatherlineSelfTest")

    def step(inputs, elapsed, release):
        block(signals=inputs, elapsed=elapsed, reset=release)
        assert (block.STATUS == 1, block.STATUS == 2) == (block.ARMED, block.TRIP)
        return block.CAUSE, STATUSES[block.STATUS], block.ESTIMATES

    assert_agrees(run, step)
    test.VECTOR_STATUSES[0] += 1  # so that exactly one step must fail
    while not test().DONE:
        pass
    assert test.FAILURES == 1


def test_json_holds_the_whole_supervisor(standard_supervisor, texts):
    document = json.loads(texts["json"])
    assert (document["format"], document["version"]) == ("featherline-supervisor", 2)
    monitor = Monitor(StandardSupervisor.from_json(document))
    assert monitor.supervisor == standard_supervisor
    for each in document["vectors"]:
        if each["release"]:
            monitor.reset()
        assert monitor.step(each["inputs"], each["elapsed"]) == each["code"]
        assert monitor.status == document["statuses"][each["status"]]
    assert {each["status"] for each in document["vectors"]} == {0, 1, 2}


def test_each_export_says_what_it_assumes(standard_supervisor, texts):
    for text in texts.values():
        words = " ".join(text.replace("//", " ").replace("(*", " ").replace("*)", " ").replace("#", " ").split())
        assert standard_supervisor.certificate_sha256 in words and "high-speed side" in words and "m/s^2" in words
        assert "promises nothing" in words and "safety system must stay in place" in words


def test_each_export_says_what_is_not_covered_and_what_its_torsion_is(texts):
    for text in texts.values():
        words = " ".join(re.sub(r"(?m)^(//|#|\(\*)|\*\)$", "", text).split())
        assert "times that share squared" in words and "yawed flow" in words and "only in floating point" in words


def test_export_shows_the_proof_of_a_permit_and_warns_of_a_long_step(
    featherline, turbine_certificate, standard_supervisor, tmp_path
):
    given = [write_certificate(turbine_certificate, tmp_path), "--sensors", "standard", "--sample-time", 0.06]
    status, output, messages = featherline("export", *given, "-o", tmp_path / "s.json")
    assert status == 0 and "proving the supervisor's permit" in messages and "note: the sample time is 0.06" in output
    assert any("at most 0.05 s" in note for note in json.loads((tmp_path / "s.json").read_text())["notes"])
