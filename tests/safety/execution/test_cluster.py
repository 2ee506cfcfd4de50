"""Each fault of a cluster, on a real Dask scheduler and worker processes."""

import math
import os
import re
import shlex
import shutil
import signal
import socket
import subprocess
import sys
import time
from concurrent.futures import wait
from functools import partial
from operator import attrgetter
from pathlib import Path

import psutil
import pytest

from polymodels.errors import InputError
from safety import api
from safety.execution import cluster, roster
from safety.execution.cache import PACKAGES, Cache
from safety.execution.faults import NoWorkers, SchedulerLost, TaskCrashed, TaskTooLarge
from safety.execution.workers import capacity, workers
from solvers.cone import Settings

pytest.importorskip("distributed")
from safety.execution import dispatch

ROOT = Path(__file__).resolve().parents[3]
WAIT = 90  # seconds; only a failing test waits that long
LEAVE_SOON = "setattr(m := __import__('safety').execution.task_process, 'IDLE_SECONDS', 0) or m.os.getpid()"
WITHOUT_FEATHERLINE = ("--preload", "import sys; sys.modules['safety'] = None")


def chain(count):
    return api.problem(
        states={f"x{k}": [-2, 2] for k in range(count)},
        dynamics={f"x{k}": f"-x{k} + 0.3*x{(k + 1) % count}" for k in range(count)},
        initial={"where": [" + ".join(f"x{k}^2" for k in range(count)) + " <= 0.25"]},
        unsafe=[{"where": ["x0^2 >= 2.25"]}],
        subsystems={f"s{k}": [f"x{k}"] for k in range(count)},
    )


def endless(mark):
    """A task that writes its process's number, and then never lets go of the interpreter, as a solver may not."""
    code = f"import os, pathlib; pathlib.Path({str(mark)!r}).write_text(str(os.getpid())); sum(range(10**14))"
    return partial(exec, code, {})


def solving(dask, mark):
    return psutil.Process(int(dask.until(lambda: mark.exists() and mark.read_text())))


def ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def fill_memory(dask, worker):
    dask.client.run(exec, "import sys; sys.ballast = b'x' * 330_000_000", {}, workers=[worker.address])


def empty_memory(dask, worker):
    dask.client.run(exec, "import sys; del sys.ballast", {}, workers=[worker.address])


def worker_on_a_copy(dask, folder, addition=""):
    for package in PACKAGES:
        shutil.copytree(sys.modules[package].__path__[0], folder / package)
    with open(folder / "safety" / "checker.py", "a") as checker:
        checker.write(addition)
    return dask.worker(PYTHONPATH=os.pathsep.join([str(folder), *sys.path]))


def heard(dask, messages, words):
    return dask.until(lambda: [each for each in messages if words in each])


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(cluster, "FIRST_WORKER_SECONDS", 0.3)
    monkeypatch.setattr(dispatch, "DESERTED_SECONDS", 1)


@pytest.mark.slow
def test_a_proof_survives_the_loss_of_a_worker(dask, tmp_path):
    first, _ = dask.worker(), dask.worker()

    def kill_one(message):
        if "iteration 1:" in message and first.poll() is None:
            first.kill()

    options = {"method": "compositional", "scheduler": dask.address, "timeout": 300}
    result = api.verify(chain(6), progress=kill_one, output=tmp_path, **options)
    assert first.poll() is not None and len(result.details["master"][0]["iterations"]) > 1
    assert result.verdict == "proved" and api.check(result.files["certificate"])


@pytest.mark.slow
def test_tasks_run_as_in_a_local_pool_but_with_the_workers_memory_and_cache(dask, tmp_path):
    dask.worker("--memory-limit=800MB", "--nthreads=2", FEATHERLINE_CACHE=str(tmp_path / "far"), OMP_NUM_THREADS="4")
    with workers(scheduler=dask.address) as executor:

        def run(*call):
            return executor.submit(*call).result(WAIT)

        assert capacity(executor) == 2
        draws = wait([executor.submit(os.urandom, 8) for _ in range(5)], timeout=WAIT).done
        assert len({each.result() for each in draws}) == 5
        assert run(os.getenv, "OMP_NUM_THREADS") == "1"
        assert run(print, "noise") is None
        assert run(bytes, b"x" * 20_000_000) == b"x" * 20_000_000
        with pytest.raises(ValueError, match="math domain error"):
            run(math.sqrt, -1)

        assert run(partial(list, [Settings("scs", 0.5, 7, 2**40)])) == [Settings("scs", 0.5, 7, 0.8 * 400e6)]
        assert run(attrgetter("directory"), Cache.of_user()) == tmp_path / "far" / "pieces"
        assert run(attrgetter("directory"), Cache()) is None

        with pytest.raises(TaskTooLarge, match=r"400 MB for each thread.*--memory-limit"):
            run(exec, "import time; held = b'x' * 450_000_000; time.sleep(600)", {})
        with pytest.raises(TaskCrashed, match="exit status 7"):
            run(os._exit, 7)

        idle = psutil.Process(run(eval, LEAVE_SOON, {}))
        dask.until(lambda: ended(idle))
        assert [each.result(WAIT) for each in [executor.submit(abs, -1) for _ in range(6)]] == [1] * 6


@pytest.mark.slow
def test_a_paused_worker_is_named_and_passed_over(dask, monkeypatch, tmp_path):
    small, messages = dask.worker("--memory-limit=400MB"), []
    with workers(scheduler=dask.address, progress=messages.append) as executor:
        fill_memory(dask, small)
        assert small.address in heard(dask, messages, "paused at its memory limit of 400 MB")[0]
        waiting = executor.submit(os.getppid)
        empty_memory(dask, small)
        assert waiting.result(WAIT) == small.pid

        # Behind another client's task, ours is on the worker but has not begun. Dask would leave it there.
        other_client = dask.client.submit(time.sleep, 600)
        dask.until(lambda: dask.client.processing()[small.address])
        stranded = executor.submit(os.getppid)
        dask.until(lambda: len(dask.client.processing()[small.address]) == 2)
        fill_memory(dask, small)
        large = dask.worker()
        assert stranded.result(WAIT) == large.pid and capacity(executor) == 1

        other_client.release()
        monkeypatch.setattr(dispatch, "DESERTED_SECONDS", 1)
        large.kill()
        with pytest.raises(NoWorkers, match="paused at its memory limit"):
            executor.submit(time.sleep, 600).result(WAIT)
    monkeypatch.setattr(cluster, "FIRST_WORKER_SECONDS", 0.3)
    with pytest.raises(InputError, match="paused at its memory limit"), workers(scheduler=dask.address):
        pass


@pytest.mark.slow
def test_the_loss_of_every_worker_is_named(dask, impatient, tmp_path):
    with pytest.raises(InputError, match="has no workers"), workers(scheduler=dask.address):
        pass
    worker = dask.worker()
    with workers(scheduler=dask.address) as executor:
        futures = [executor.submit(endless(tmp_path / "mark")), executor.submit(abs, 1)]
        process = solving(dask, tmp_path / "mark")
        worker.kill()
        assert not wait(futures, WAIT).not_done
        for future in [*futures, executor.submit(abs, 1)]:
            with pytest.raises(NoWorkers, match="all have gone"):
                future.result(0)
    dask.until(lambda: ended(process))


@pytest.mark.slow
def test_a_frozen_worker_and_a_frozen_scheduler_are_named(dask, monkeypatch):
    frozen, messages = dask.worker(), []
    with workers(scheduler=dask.address, progress=messages.append) as executor:
        frozen.suspend()
        future = executor.submit(os.getppid)
        dask.until(lambda: dask.client.processing()[frozen.address])
        other = dask.worker()
        monkeypatch.setattr(roster, "SILENT_SECONDS", 3)
        assert future.result(WAIT) == other.pid
        heard(dask, messages, f"{frozen.address} cannot be used: it does not answer")

        monkeypatch.setattr(dispatch, "REPLY_SECONDS", 1)
        time.sleep(2 * dispatch.WATCH_SECONDS)
        dask.scheduler.suspend()
        with pytest.raises(SchedulerLost, match="has stopped answering"):
            executor.submit(abs, 1).result(WAIT)


CLIENT = """
import signal, sys
from safety.execution.faults import LOST, why_lost
from safety.execution.workers import workers
signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's background job starts with it ignored
try:
    with workers(scheduler=sys.argv[1]) as executor:
        [executor.submit(exec, sys.argv[2], {}) for _ in range(3)][0].result()
except LOST as error:
    print(type(error).__name__, why_lost(error))
except KeyboardInterrupt:
    print("interrupted")
"""


def start_client(dask, mark):
    """A job in a process of its own, with one endless task running and two waiting; and the process that runs it."""
    command = [sys.executable, "-c", CLIENT, dask.address, endless(mark).args[0]]
    client = psutil.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)
    dask.processes.append(client)
    return client, solving(dask, mark)


@pytest.mark.slow
@pytest.mark.parametrize("how", ["kill", "terminate"])
def test_a_lost_scheduler_is_named_without_a_traceback(dask, tmp_path, how):
    dask.worker()
    client, process = start_client(dask, tmp_path / "mark")
    dask.client.close()
    getattr(dask.scheduler, how)()
    report = f"SchedulerLost the connection to the Dask scheduler at {dask.address} was lost\n"
    assert client.communicate(timeout=WAIT) == (report, "")
    dask.until(lambda: ended(process))


@pytest.mark.slow
def test_workers_stop_solving_when_the_job_ends(dask, tmp_path):
    worker = dask.worker()
    client, process = start_client(dask, tmp_path / "interrupted")
    client.send_signal(signal.SIGINT)
    assert client.communicate(timeout=WAIT) == ("interrupted\n", "")
    dask.until(lambda: ended(process))

    client, process = start_client(dask, tmp_path / "killed")  # as a master loop is at its timeout
    client.kill()
    client.communicate()
    dask.until(lambda: ended(process))

    with workers(scheduler=dask.address) as executor:
        future = executor.submit(endless(tmp_path / "cancelled"))
        process = solving(dask, tmp_path / "cancelled")
        assert future.cancel() and wait([future], WAIT).done
        assert executor.submit(os.getppid).result(WAIT) == worker.pid
        assert ended(process)


@pytest.mark.slow
def test_a_worker_with_other_code_or_none_gets_no_task_whenever_it_joins(dask, impatient, tmp_path):
    other = worker_on_a_copy(dask, tmp_path / "copy", "# the same version number, but not the same code\n")
    with pytest.raises(InputError, match=f"{other.address}.*has other code"), workers(scheduler=dask.address):
        pass

    good, messages = dask.worker(), []
    with workers(scheduler=dask.address, progress=messages.append) as executor:
        bare = dask.worker(*WITHOUT_FEATHERLINE)
        assert {each.result(WAIT) for each in [executor.submit(os.getppid) for _ in range(12)]} == {good.pid}
        assert bare.address in heard(dask, messages, "Featherline is not installed")[0]
        assert len(heard(dask, messages, "has other code")) == 1 and capacity(executor) == 1

        busy = executor.submit(time.sleep, 600)
        queued = executor.submit(os.getppid)
        late = dask.worker()
        assert queued.result(WAIT) == late.pid and not busy.done()


@pytest.mark.slow
def test_a_worker_whose_code_changes_or_lacks_a_library_is_dropped(dask, impatient, tmp_path):
    worker_on_a_copy(dask, copy := tmp_path / "copy")
    with workers(scheduler=dask.address) as executor, pytest.raises(NoWorkers, match=r"incomplete.*'absent_library'"):
        executor.submit(__import__, "absent_library").result(WAIT)
    with workers(scheduler=dask.address) as executor, pytest.raises(NoWorkers, match="changed since it started"):
        (copy / "safety" / "upgraded.py").touch()
        executor.submit(abs, 1).result(WAIT)


@pytest.mark.slow
def test_the_commands_of_the_manual_listen_on_loopback_alone(unstarted_dask):
    dask, manual = unstarted_dask, (ROOT / "docs/dask.md").read_text(encoding="utf-8").replace("\\\n", "")
    (scheduler,), (worker,) = (re.findall(rf"^dask {role} (.*)", manual, re.M) for role in ("scheduler", "worker"))
    dask.start_scheduler(shlex.split(scheduler))
    dask.start("worker", *shlex.split(worker.replace("tcp://127.0.0.1:8786", dask.address)))
    dask.client.wait_for_workers(2, timeout=WAIT)
    with workers(scheduler=dask.address) as executor:  # under nannies, whose workers are daemons
        assert executor.submit(abs, -1).result(WAIT) == 1
    family = [each for process in dask.processes for each in (process, *process.children(recursive=True))]
    listening = [each.laddr.ip for one in family for each in one.net_connections() if each.status == "LISTEN"]
    assert len(listening) >= 6 and set(listening) == {"127.0.0.1"}


@pytest.mark.parametrize("jobs", [1, 3])
def test_a_local_executor_tells_its_capacity(jobs):
    with workers(jobs) as executor:
        assert capacity(executor) == jobs


def test_an_unreachable_scheduler_is_bad_input(monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 1)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match="cannot reach a Dask scheduler"):
            api.verify(chain(2), scheduler=f"tcp://127.0.0.1:{deaf.getsockname()[1]}")


@pytest.mark.parametrize("text", ["", "two words", "tcp://127.0.0.1", "127.0.0.1:99999", "ftp://127.0.0.1:1"])
def test_a_malformed_address_is_refused_before_connecting(text, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match="is not an address"), workers(scheduler=text):
        pass


def test_the_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r"featherline\[dask\]"), workers(scheduler="127.0.0.1:1"):
        pass
