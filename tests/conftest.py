import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from filelock import FileLock

# Before numpy loads: on a busy machine, BLAS threads that wait for each other slow small problems a hundredfold.
for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(name, "1")

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """The quick tier neither waits for the turbine job nor races the clock."""
    for item in items:
        if {"turbine_job", "turbine_certificate"} & set(item.fixturenames) or item.get_closest_marker("timed"):
            item.add_marker(pytest.mark.slow)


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
def turbine_job(tmp_path_factory, cache_directory):
    """The main job, run once for all test processes through the real command line: its JSON report."""
    base = tmp_path_factory.getbasetemp()
    folder = (base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "turbine-job"
    record = folder / "run.json"
    folder.mkdir(exist_ok=True)
    with FileLock(folder / "lock"):
        if not record.exists():
            command = [sys.executable, "-m", "safety.cli", "envelope", "-o", folder / "out", "--json"]
            environment = os.environ | {"FEATHERLINE_CACHE": str(folder / "cache")}
            done = subprocess.run(command, capture_output=True, text=True, env=environment)
            record.write_text(json.dumps([done.returncode, done.stdout, done.stderr]))
    status, output, messages = json.loads(record.read_text())
    assert status == 0, messages
    assert "barrier" in messages
    # Tests reuse and damage what the job has cached, so each process gets a copy.
    shutil.copytree(folder / "cache", cache_directory, dirs_exist_ok=True)
    return json.loads(output)


@pytest.fixture(scope="session")
def turbine_certificate(request):
    """The main job's certificate. FEATHERLINE_TEST_CERTIFICATE names a finished one, to save the minute."""
    path = os.environ.get("FEATHERLINE_TEST_CERTIFICATE") or request.getfixturevalue("turbine_job")["certificate"]
    return json.loads(Path(path).read_text())


@pytest.fixture(scope="session")
def standard_supervisor(turbine_certificate):
    """Its permit is proved once. The cache then has it, for commands that are given the same certificate."""
    from safety.checking.source import certificate_digest
    from safety.execution.cache import Cache
    from safety.supervisor import Timing
    from safety.supervisor.load import supervisor_of_checked

    digest = certificate_digest(turbine_certificate)
    return supervisor_of_checked(turbine_certificate, digest, Timing(), Cache.of_user(), "standard")


@pytest.fixture
def featherline(capsys):
    """Runs a command in this process, and gives its exit status, output and messages."""
    from safety.cli import main

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(each) for each in arguments])
        return (stop.value.code, *capsys.readouterr())

    return run
