"""The controller library, built as the manual says and driven by a small host."""

import _ctypes
import ctypes
import json
import math
import os
import re
import shutil
import subprocess
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from polymodels.errors import InputError
from polymodels.logs import STANDARD_SENSORS, read_log
from polymodels.turbine.estimator.sensors import logged_readings
from polymodels.turbine.estimator.tables import SETTLING_SECONDS
from safety.proofs.certificate import write_certificate
from safety.supervisor import build_supervisor
from safety.supervisor.export.formats import export_text

from .library_host import CONTROLLER, RECORDS, Host, build
from .supervisor_cases import GENERAL

STAGE_ENDS, STAGE_RATES = np.radians([25, 45, 90]), np.radians([7, 3, 9])
TWO_LINES = '"controller.so" DLL_FileName\n"my file.IN" DLL_InFile\n'
STRICT = ["-std=c99", "-Wall", "-Wextra", "-pedantic", "-Werror"]


@pytest.fixture(scope="module")
def supervisor(standard_supervisor):
    """With stages, which the library takes on trust."""
    return replace(standard_supervisor, shutdown={"stage_end": STAGE_ENDS.tolist(), "rate": STAGE_RATES.tolist()})


@pytest.fixture(scope="module")
def built(supervisor, tmp_path_factory):
    folder = tmp_path_factory.mktemp("library")
    build(CONTROLLER, folder, "controller")
    build(export_text(supervisor, "discon"), folder, "featherline", *STRICT, "-Wl,--no-undefined")
    return folder


@pytest.fixture
def hosts(built, tmp_path):
    """Makes a host whose parameter file lies beside the controller, in a folder that is not the current one."""
    (folder := tmp_path / "a folder").mkdir()
    shutil.copy(built / "controller.so", folder)
    made = []

    def make(text=TWO_LINES, interval=0.01):
        for host in made:
            host.close()
        (folder / "featherline.in").write_bytes(text if isinstance(text, bytes) else text.encode())
        made.append(Host(built / "featherline.so", folder / "featherline.in", tmp_path / "run.SrvD", interval))
        return made[-1]

    make.folder, make.controller = folder, ctypes.CDLL(str(folder / "controller.so"))
    make.seen = lambda: ctypes.string_at(make.controller.seen).decode().split("|")
    yield make
    for host in made:
        host.close()


def steady(supervisor, time):
    """The readings of steady production at any time. Azimuth and the blades' weight go round."""
    readings = dict(zip(supervisor.inputs, supervisor.production[0], strict=True))
    moments = [readings[f"in_plane_moment_{blade}"] for blade in (1, 2, 3)]
    weight, azimuth = (moments[1] - moments[2]) / math.sqrt(3), readings["rotor_speed"] * time % math.tau
    for blade in range(3):
        readings[f"in_plane_moment_{blade + 1}"] = moments[0] + weight * math.sin(azimuth + math.tau * blade / 3)
    return readings | {"azimuth": azimuth}


def produce(host, supervisor, seconds=SETTLING_SECONDS + 2):
    if host.time == 0:
        host.sense(steady(supervisor, 0) | {"generator_torque": 0})
        assert host.call(0)[0] == 1
    for _ in range(round(seconds / host.interval)):
        assert host.step(steady(supervisor, host.time + host.interval))[0] >= 0
    return host


def schedule(start, seconds):
    """Pitch against time, by interpolating between the stages' ends."""
    ends, rates = STAGE_ENDS[start < STAGE_ENDS], STAGE_RATES[start < STAGE_ENDS]
    return np.interp(seconds, np.r_[0, np.cumsum(np.diff(np.r_[start, ends]) / rates)], np.r_[start, ends])


def times_of(word, host):
    return [float(found[1]) for line in host.notices if (found := re.match(rf"Featherline: {word} at (\S+) s", line))]


def test_everything_passes_through_until_a_trip(hosts, supervisor, tmp_path):
    host, own = hosts(), str(hosts.folder / "my file.IN")
    host.swap[200:] = np.arange(2800)
    for status in [0, *[1] * round(100 * SETTLING_SECONDS + 50), -1]:
        host.time += 0.01 * status**2
        host.sense(steady(supervisor, host.time))
        before = host.swap.copy()
        host.call(status)
        assert hosts.seen() == [str(status), str(len(own) + 1), own, host.root]
        before[[0, 1, 49, 50]] = host.swap[[0, 1, 49, 50]]
        hosts.controller.DISCON(before.ctypes, ctypes.byref(ctypes.c_int()), b"", b"", None)
        assert np.array_equal(host.swap, before)
    assert times_of("not armed", host) == [0] and len(times_of("armed", host)) == 1 and len(host.notices) == 2
    assert (tmp_path / "run.SrvD.featherline.txt").read_text().splitlines() == host.notices


@pytest.mark.parametrize("interval", [2**-9, 0.01, 0.05, 0.1, 0.25])
def test_a_trip_follows_the_schedule_at_any_step(hosts, supervisor, interval):
    host = produce(hosts(interval=interval), supervisor)
    assert len(times_of("armed", host)) == 1 and not times_of("tripped", host)
    assert sum("longer than the proof's sample time of 0.01 s" in line for line in host.notices) == (interval > 0.01)
    starts = host[4] + np.array([0, 0.02, -0.03])
    host[33], host[34], host[21] = *starts[1:], math.nan
    fail, message = host.step()
    assert fail == 1 and f"tripped at {host.time:.3f} s, cause: rotor_speed sensor missing" in message
    demands = [host.swap[41:46].copy()]
    for _ in range(round(14 / interval)):
        assert host.step() == (0, "") and [host[k] for k in (35, 36, 47, 55, 56)] == [0] * 5
        demands.append(host.swap[41:46].copy())
    seconds, demands = interval * np.arange(1, len(demands) + 1), np.array(demands)
    assert demands[:, :4] == pytest.approx(np.array([schedule(x, seconds) for x in starts[[0, 1, 2, 0]]]).T, abs=1e-5)
    assert demands[:, 4] == pytest.approx(np.diff(schedule(starts[0], np.r_[0, seconds])) / interval, abs=1e-5)
    assert demands[-1, 3] == pytest.approx(math.pi / 2) and host[48] == pytest.approx(0.01)
    assert f"this run tripped at {times_of('tripped', host)[0]:.3f} s" in host.call(-1)[1]


def test_a_rate_actuator_gets_the_rate_of_the_stage_that_it_is_in(hosts, supervisor):
    host = produce(hosts(), supervisor)
    host[10], host[21] = 1, math.nan
    for pitches, rates in [((20, 30, 50), (7, 3, 9)), ((44, 46, 91), (3, 9, 0))]:
        host[4], host[33], host[34] = np.radians(pitches)
        host.step()
        assert np.degrees([host[42], host[43], host[44], host[46]]) == pytest.approx([*rates, rates[0]], abs=1e-3)


@pytest.mark.parametrize("reading", [math.nan, 1.2, 50])
def test_the_stop_does_not_start_from_a_bad_pitch_reading(hosts, supervisor, reading):
    host = produce(hosts(), supervisor)
    host[28], last = 0, host[4] + 1e-4
    host.step(steady(supervisor, host.time + 0.01) | {"pitch": last})
    assert "cause: pitch sensor" in host.step(steady(supervisor, host.time + 0.01) | {"pitch": reading})[1]
    assert [host[k] for k in (42, 43, 44, 45)] == pytest.approx([schedule(last, 0.01)] * 4)


def test_the_stop_starts_from_the_demand_if_the_pitch_sensor_is_frozen(hosts, supervisor):
    host = produce(hosts(), supervisor)
    pitch = host[4]
    for k in range(300):  # noise, which then ceases
        host.step(steady(supervisor, host.time + 0.01) | {"pitch": pitch + 1e-4 * (-1) ** min(k, 200)})
        if times_of("tripped", host):
            break
    assert "cause: pitch sensor frozen" in host.notices[-1]
    assert [host[k] for k in (42, 43, 44)] == pytest.approx([schedule(x, 0.01) for x in (0.11, 0.12, 0.13)])


@pytest.mark.parametrize("name", RECORDS)
def test_each_record_is_the_sensor_that_openfast_puts_there(hosts, supervisor, name):
    host = produce(hosts(), supervisor, 0.1)
    message = host.step(steady(supervisor, 0.11) | {name: math.inf})[1]
    assert f"cause: {name} sensor missing" in message and "It had not armed" in message


@pytest.mark.parametrize(
    ("frame", "turn", "trips"), [("tower", 2.0, False), ("tower", -2.5, True), ("nacelle", 2.0, True)]
)
def test_the_acceleration_is_taken_along_the_nacelle(hosts, supervisor, frame, turn, trips):
    """The tower top is thrown sideways of a nacelle that is yawed by 2 rad."""
    host = produce(hosts(TWO_LINES + f"{frame} Acc_Frame"), supervisor, 0.1)
    host[37], host[54] = turn + 4 * math.pi, 9 * math.cos(2)
    message = host.step(steady(supervisor, 0.11) | {"tower_acceleration": -9 * math.sin(2)})[1]
    assert ("tripped" in message) == trips


@pytest.mark.parametrize(("individual", "degrees", "warnings"), [(1, -1.5, 1), (1, 0.5, 0), (0, 5, 0)])
def test_blades_at_different_pitch_get_one_warning(hosts, supervisor, individual, degrees, warnings):
    host = produce(hosts(), supervisor, 0.1)
    host[28], host[34] = individual, host[4] + math.radians(degrees)
    assert [host.step()[0] for _ in range(3)] == [warnings, 0, 0]
    assert sum("blade 3 is pitched 1.5 deg from blade 1" in line for line in host.notices) == warnings


def test_the_hosts_clock(hosts, supervisor):
    host = hosts()
    host.time = 200000  # where a float's time stands still at every third step
    host.call(0)
    produce(host, supervisor)
    assert times_of("armed", host) == pytest.approx([200000 + SETTLING_SECONDS], abs=0.05)
    host = produce(hosts(TWO_LINES + "2,5 Start_Time"), supervisor, SETTLING_SECONDS + 3)
    assert times_of("armed", host) == pytest.approx([2.5 + SETTLING_SECONDS], abs=0.03)
    assert host.call(1) == host.call(1) == (0, "")  # an iteration at one time is no new sample
    host.time += 1
    assert "samples missing" in host.step()[1] and host[45] == pytest.approx(schedule(host[4], 0.01))
    assert host.call(1)[0] == 0 and host[45] == pytest.approx(schedule(host[4], 0.01)) and host[47] == 0


def test_loads_are_asked_for_if_the_host_sends_none(hosts, supervisor):
    host = produce(hosts(), supervisor, 0.1)
    assert host[79] == 0
    host[30] = host[31] = host[32] = 0
    host.step()
    assert host[79] == 4


def test_the_controllers_messages_reach_the_host(hosts, supervisor):
    host = hosts()
    host[120] = 1
    fail, message = host.call(0)
    assert fail == 1 and "not armed" in message and message.endswith("\nthe controller's own words")
    host[120] = -3
    assert host.step(steady(supervisor, 0)) == (-3, "the controller's own words   ")
    host[21] = math.nan
    fail, message = host.step()
    assert fail == 1 and "the stop goes on without the controller" in message and "own words" in message
    calls = ctypes.c_int.in_dll(hosts.controller, "calls").value
    assert host.step() == (0, "") and host[47] == 0 and ctypes.c_int.in_dll(hosts.controller, "calls").value == calls
    host[49] = 20
    assert host.call(-1) == (1, "Featherline: this r")


def test_a_restart_goes_on_from_the_checkpoint(hosts, supervisor, tmp_path):
    def go_on(host):
        produce(host, supervisor, SETTLING_SECONDS - 4)
        host[21] = math.nan
        return [(host.step(), host[45]) for _ in range(5)], times_of("armed", host)

    host, checkpoint = produce(hosts(), supervisor, 6), tmp_path / "run.600.dll.chkp"
    assert host.call(-8, checkpoint) == (0, "") and hosts.seen()[::2] == ["-8", str(checkpoint)]
    time, swap, expected = host.time, host.swap.copy(), go_on(host)
    host = hosts("not read at a restart")
    host.time, host.swap = time, swap
    assert host.call(-9, checkpoint) == (0, "") and hosts.seen()[::2] == ["-9", str(checkpoint)]
    assert go_on(host) == expected and len(expected[1]) == 1 and hosts.seen()[2].endswith("my file.IN")
    assert "cannot read the checkpoint" in hosts().call(-9, tmp_path / "other")[1]
    ours = Path(f"{checkpoint}.featherline")
    ours.write_bytes(b"x" + ours.read_bytes()[1:])
    assert "from another export" in hosts().call(-9, checkpoint)[1]


@pytest.mark.parametrize(
    "text",
    [
        b"\xef\xbb\xbf" + TWO_LINES.replace("\n", "\r\n").encode(),
        *(("! \u00e9\u20ac\n" + TWO_LINES).encode(code) for code in ("utf-16", "utf-16-be", "utf-16-le", "cp1252")),
        "--- title ---\r\r# a\r\t'./controller.so'\t! dll_filename - not DLL_InFile\rmy file.IN  DLL_INFILE - x",
        'dll_infile = my file.IN   ! mine\n\nDLL_FileName: ".\\controller.so"\n',
        "! a stray \0\ncontroller.so\nmy file.IN  \nDISCON\n",
    ],
    ids=range(8),
)
def test_the_parameter_file_as_people_save_it(hosts, text):
    assert hosts(text).call(0)[0] == 1 and hosts.seen()[2] == str(hosts.folder / "my file.IN")


def test_paths_and_procedures(hosts, monkeypatch):
    host = hosts(f'"{hosts.folder}/controller.so" DLL_FileName\n"/x/\u00e9 #1.IN" DLL_InFile'.encode("utf-16"))
    assert host.call(0)[0] == 1 and hosts.seen()[2] == "/x/\u00e9 #1.IN"
    assert "Each turbine needs its own copy" in host.call(0)[1]
    monkeypatch.chdir(hosts.folder)
    assert hosts().call(0, "featherline.in   ")[0] == 1 and hosts.seen()[2] == "./my file.IN"
    host = hosts('controller.so DLL_FileName\n"" DLL_InFile\nOTHER DLL_ProcName')
    assert host.call(0)[0] == 1 and host[47] == 7


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "DLL_FileName is missing"),
        ('"controller.so" DLL_FileName', "DLL_InFile is missing"),
        (
            "! ROSCO\n1 ! LoggingLevel\n0 ! DT_Out\n1 ! Ext_Interface\n0 ! Echo",
            "line 2: cannot read '1 ! LoggingLevel'",
        ),
        (TWO_LINES + '"DISCON" DLL_Proc', "line 3: cannot read"),
        ('"controller.so DLL_FileName', "line 1: cannot read"),
        ("library = controller.so", "line 1: cannot read"),
        ("x" * 3000 + " DLL_FileName", "line 1: cannot read"),
        ("!" * 70000, "larger than the limit"),
        (TWO_LINES * 2, "line 3: a second DLL_FileName"),
        (TWO_LINES.replace("controller", "absent"), "cannot load DLL_FileName"),
        (TWO_LINES + "discon DLL_ProcName", "has no procedure 'discon'"),
        (TWO_LINES + "hub Acc_Frame", "not 'hub'"),
        (TWO_LINES + "-1 Start_Time", "not '-1'"),
    ],
    ids=range(13),
)
def test_a_bad_parameter_file_stops_the_run(hosts, text, words):
    host = hosts(text)
    fail, message = host.call(0)
    assert fail == -1 and words in message and host.infile in message
    assert host.step()[0] == -1 and host.call(-1) == (0, "")


def test_other_mistakes_stop_the_run(hosts, built):
    fail, message = hosts().call(0, "absent.in")
    assert fail == -1 and "'absent.in'" in message and '"path/to/libdiscon.so"  DLL_FileName' in message
    fail, message = hosts(f'"{built}/featherline.so" DLL_FileName\nfeatherline.in DLL_InFile').call(0)
    assert fail == -1 and "names this library itself" in message
    host = hosts()
    host[61] = 2
    assert host.call(0) == (-1, "Featherline: the supervisor needs 3 blades, not 2")


def drive(host, log):
    """The log's readings as the host passes them, and the demands of each call."""
    rows, demands = logged_readings(log).astype(np.float32), []
    for k, row in enumerate(rows):
        host.time = log.time[k]
        host.sense(dict(zip(STANDARD_SENSORS, row, strict=True)))
        host[15], host[27] = host[20] * host[23] * 0.944, 20
        assert host.call(min(k, 1))[0] >= 0, host.notices
        demands.append([host[k] for k in (35, 36, 42, 43, 44, 45, 47)])
    return rows, np.array(demands)


def test_rosco_inside_on_an_openfast_run(hosts, supervisor, shared, tmp_path):
    if not (wheels := os.environ.get("ROSCO_WHEELS")):
        pytest.skip("ROSCO_WHEELS is not set; see .ci/run")
    wheel, log = Path(wheels, "rosco-2.10.6"), read_log(shared / "openfast/measured/fault_runaway_fast_20_s11.csv")
    library, settings = wheel / "rosco/lib/libdiscon.so", wheel / "Examples/Test_Cases/NREL-5MW/DISCON.IN"
    alone = Host(library, settings, tmp_path / "alone.SrvD", 0.05)
    _, expected = drive(alone, log)
    alone.close()
    host = hosts(f'"{library}" DLL_FileName\n"{settings}" DLL_InFile', 0.05)
    rows, demands = drive(host, log)
    rosco = ctypes.CDLL(str(library))
    rosco["_gfortran_flush_i4"](None)  # or its banners would follow the test report
    _ctypes.dlclose(rosco._handle)
    codes = supervisor.run(rows[1:], 0.05).codes
    trip = np.flatnonzero(codes)[0] + 1
    assert 30 <= log.time[trip] < 52  # the runaway starts at 50 s, but the wind may leave the one band sooner
    assert f"tripped at {log.time[trip]:.3f} s, cause: {supervisor.causes[codes[trip - 1]]}." in host.notices[-1]
    assert np.array_equal(demands[:trip], expected[:trip]) and expected[:, -1].min() > 0
    ramp = schedule(rows[trip, 0], 0.05 * np.arange(1, len(rows) - trip + 1))
    assert demands[trip:] == pytest.approx(np.outer(ramp, [0, 0, 1, 1, 1, 1, 0]), abs=1e-5)


def test_the_command_writes_a_parameter_file_that_works(
    featherline, turbine_certificate, supervisor, hosts, monkeypatch
):
    asked = []
    monkeypatch.setattr(
        "safety.supervisor.load.load_supervisor", lambda *_, sensors, progress: asked.append(sensors) or supervisor
    )
    command = ["export", write_certificate(turbine_certificate, hosts.folder), "--format", "discon"]
    status, output, _ = featherline(*command, "-o", hosts.folder / "library.c")
    assert status == 0 and asked == ["standard"] and "standard sensors" in output and "featherline.in" in output
    template = (hosts.folder / "featherline.in").read_text()
    assert all(line in (hosts.folder / "library.c").read_text()[:3000] for line in template.splitlines())
    assert hosts(edited := template.replace("libdiscon", "controller")).call(0)[0] == 1
    report = json.loads(featherline(*command, "-o", hosts.folder / "library.c", "--json")[1])
    assert Path(report["parameter_file"]).read_text() == edited


@pytest.mark.parametrize("name", ["libdiscon.so", "DISCON.DLL", "featherline.in"])
def test_the_source_does_not_take_a_built_librarys_name(featherline, tmp_path, name):
    status, _, message = featherline("export", "never-read.json", "--format", "discon", "-o", tmp_path / name)
    assert status == 2 and "writes C source" in message and not (tmp_path / name).exists()


def test_the_library_is_cpp_too_and_builds_for_windows(built):
    compilers = [["c++", "-x", "c++", "-std=c++11"], ["x86_64-w64-mingw32-gcc", "-std=c99"]]
    if not (found := [each for each in compilers if shutil.which(each[0])]):
        pytest.skip("there is no C++ compiler, and none for Windows")
    for compiler in found:
        subprocess.run([*compiler, *STRICT[1:], "-fsyntax-only", built / "featherline.c"], check=True)


def test_ideal_sensors_make_no_library():
    with pytest.raises(InputError, match='sensors="standard"'):
        export_text(build_supervisor(GENERAL), "discon")
