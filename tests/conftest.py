import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

# Before numpy loads: on a busy machine, BLAS threads that wait for each other slow small problems a hundredfold.
for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(name, "1")

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture(scope="session", autouse=True)
def cache_directory(tmp_path_factory):
    """Tests never touch the user's own cache."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("FEATHERLINE_CACHE", str(path := tmp_path_factory.mktemp("cache")))
        yield path


@pytest.fixture(scope="session")
def shared():
    """The reference data beside the checkout."""
    if not SHARED.is_dir():
        pytest.skip("the reference data in ../shared is absent")
    return SHARED


@pytest.fixture(scope="session")
def turbine_job(tmp_path_factory):
    """The main job, run once through the real command line: its JSON report."""
    out = tmp_path_factory.mktemp("job")
    command = [sys.executable, "-m", "safety.cli", "envelope", "-o", out, "--json"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "barrier" in done.stderr
    return json.loads(done.stdout)


@pytest.fixture(scope="session")
def turbine_certificate(request):
    """The main job's certificate. FEATHERLINE_TEST_CERTIFICATE names a finished one, to save the minute."""
    path = os.environ.get("FEATHERLINE_TEST_CERTIFICATE") or request.getfixturevalue("turbine_job")["certificate"]
    return json.loads(Path(path).read_text())


@pytest.fixture
def featherline(capsys):
    """Runs a command in this process, and gives its exit status, output and messages."""
    from safety.cli import main

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(each) for each in arguments])
        return (stop.value.code, *capsys.readouterr())

    return run
