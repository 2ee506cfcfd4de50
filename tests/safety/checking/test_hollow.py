"""Each problem is small enough that whether it is hollow can be seen by hand."""

import pytest
import tomli_w

import safety
from polymodels.problem_file import problem_from_dict
from safety.checking.hollow import Hollow
from safety.checking.hollow.examination import examine

PLAIN = {
    "states": {"x": [-2, 2], "y": [-2, 2]},
    "dynamics": {"x": "-x", "y": "-y"},
    "initial": {"where": ["x^2 + y^2 <= 0.25"]},
    "unsafe": [{"where": ["x >= 1"]}],
}
RISING = {"states": {"x": [0, 10]}, "dynamics": {"x": 1}, "initial": {"where": ["x == 1"]}, "unsafe": []}
DRIVEN = PLAIN | {"disturbances": {"d": [0.1, 0.2]}, "dynamics": {"x": "d - x", "y": "-y"}}
TIMED = DRIVEN | {"states": {"x": [-2, 2], "y": [0, 60]}, "dynamics": {"x": "d - x", "y": 1}, "end": ["y.max"]}
BALL = {
    "states": {"h": [0, 3], "v": [-8, 8]},
    "dynamics": {"h": "v", "v": -9.81},
    "initial": {"where": ["1 <= h <= 1.5", "v == 0"]},
    "unsafe": [{"where": ["h >= 2"]}],
}


def unsafe(*relations):
    return {"unsafe": [{"where": ["x >= 1"]}, {"where": list(relations)}]}


def loop(guard, **reset):
    return {"transitions": [{"from": "main", "to": "main", "guard": [guard], "reset": reset}]}


def relay(left, right):
    """Two half-lines that hand a run over to each other at x = 0."""
    return RISING | {
        "states": {"x": [-10, 10]},
        "locations": {
            "left": {"states": {"x": [-10, 0]}, "dynamics": {"x": left}},
            "right": {"states": {"x": [0, 10]}, "dynamics": {"x": right}},
        },
        "initial": {"where": ["x == 1"], "location": "right"},
        "transitions": [{"from": a, "to": b, "guard": ["x == 0"]} for a, b in (("left", "right"), ("right", "left"))],
    }


def examined(tables):
    return examine(problem_from_dict(tables).system, 60)


HOLLOW = {
    "reversed range": (PLAIN | unsafe("0.4 <= x <= 0.1"), "x >= 0.4 and x <= 0.1"),
    "negative square": (PLAIN | unsafe("x^2 + y^2 <= -1"), "'unsafe.2' is empty"),
    "disc and half-plane": (PLAIN | unsafe("x^2 + y^2 <= 1", "x + y >= 1.42"), "[[unsafe]] table"),
    "three half-planes": (PLAIN | unsafe("x >= y", "y >= 1", "x + y <= 1.9"), "is empty"),
    "every case of abs": (PLAIN | unsafe("abs(x) >= 1", "x^2 <= 0.5"), "'unsafe.2' is empty"),
    "false constant": (PLAIN | unsafe("0 >= 1"), "-1 >= 0"),
    "one start of two": (PLAIN | {"initial": [{"where": ["x == 0"]}, {"where": ["x*y >= 1", "x == 0"]}]}, "initial.2"),
    "start outside": (PLAIN | {"leaving_domain": "allowed", "initial": {"where": ["x >= 3"]}}, "within the domain"),
    "start against assumption": (PLAIN | {"assume": ["y >= 1"]}, "within the assumptions"),
    "empty domain": (PLAIN | {"domain": ["x >= 3"]}, "the domain is empty"),
    "empty guard": (PLAIN | loop("x^2 <= -1"), "the guard of jump 1"),
    "false assumption": (PLAIN | {"assume": ["-1 >= 0"]}, "cannot be kept"),
    "assumption on a parameter": (PLAIN | {"parameters": {"p": [0, 1]}, "assume": ["p^2 >= 2"]}, "p^2 >= 2"),
    "assumption in one location": (
        DRIVEN | {"locations": {"a": {}, "b": {"assume": ["d <= 0"]}}},
        "the assumptions in 'b'",
    ),
    "energy runs out": (DRIVEN | {"energy": {"d": 0.04}}, "longer than t = 4,"),
    "power too low": (DRIVEN | {"energy": {"e": {"signal": "d", "bound": 1, "power": 0.005}}}, "t = 200,"),
    "energy runs out where runs may leave, but cannot": (
        DRIVEN | {"energy": {"d": 0.04}, "leaving_domain": "allowed"},
        "energy bound 'd'",
    ),
    "energy runs out before the end": (TIMED | {"energy": {"d": 0.04}}, "longer than t = 4,"),
    "assumes its conclusion": (RISING | {"assume": ["x <= 3"]}, "longer than t = 2,"),
    "disturbance is squeezed out": (RISING | {"disturbances": {"d": [-4, 4]}, "assume": ["d >= x"]}, "t = 3,"),
    "starts at the end": (RISING | {"end": ["x.max"], "initial": {"where": ["x == 10"]}}, "no time can pass"),
    "reset to itself": (RISING | loop("x == 10", x="x"), "time stops"),
    "reset onto the face": (RISING | loop("x >= 10", x=10), "time stops"),
    "slow tank": (RISING | {"dynamics": {"x": "1e-6"}} | loop("x >= 10"), "reset forgotten"),
    "growing tank": (RISING | {"dynamics": {"x": "x^2/1000"}} | loop("x >= 10"), "x = 10"),
    "disturbed tank": (
        RISING | {"disturbances": {"d": [-1, 1]}, "dynamics": {"x": "d + 0.5"}} | loop("x == 10"),
        "x = 10",
    ),
    "ball with the wrong sign": (BALL | loop("h == 0", v="0.8*v"), "wrong sign"),
    "ball with no reset that may leave": (BALL | loop("h <= 0") | {"leaving_domain": "allowed"}, "time stops"),
    "sliding": (relay(1, -1), "dynamics of"),
    "beyond a sine": (PLAIN | unsafe("sin(x) >= 1.5"), "sin(x) >= 1.5"),
    "beyond pi": (PLAIN | unsafe("pi/2 <= x <= 1.57"), "is empty"),
    "pendulum with no reset": (
        BALL | {"dynamics": {"h": "v", "v": "-sin(h) - 1"}} | loop("h == 0"),
        "reset forgotten",
    ),
    "energy runs out before the horizon": (DRIVEN | {"energy": {"d": 0.04}, "horizon": 5}, "longer than t = 4,"),
    "steps past its assumption": (
        RISING | {"time": "discrete", "dynamics": {"x": "x + 1"}, "assume": ["x <= 3"]},
        "t = 2,",
    ),
    "noise and an empty set": (PLAIN | unsafe("x^2 <= -1") | {"horizon": 1, "diffusion": {"x": 0.1}}, "is empty"),
    "must jump, for ever": (RISING | loop("x >= 9") | {"must_jump": True}, "time stops"),
    "round face": (
        PLAIN | {"domain": ["x^2 + y^2 <= 2"], "dynamics": {"x": "x - y", "y": "x + y"}} | loop("x^2 + y^2 >= 2"),
        "x^2 + y^2 <= 2",
    ),
}

SOUND = {
    "plain": (PLAIN, None),
    "one case of abs is empty": (PLAIN | unsafe("abs(x) >= 1", "x >= 0"), None),
    "one case of a start is outside": (
        PLAIN
        | {"states": {"x": [0, 2], "y": [-2, 2]}, "initial": {"where": ["0.1 <= abs(x) <= 0.2"]}}
        | {"leaving_domain": "allowed"},
        None,
    ),
    "one case of a guard is empty": (RISING | loop("1 <= abs(x) - 9 <= x", x=0), None),
    "irrational points": (PLAIN | unsafe("x^2 == 2", "x*y == 1"), None),
    "single point": (PLAIN | unsafe("(x - 1.1)^2 + y^2 <= 0"), None),
    "start in one location of two": (relay(-1, "1 - x") | {"initial": {"where": ["x == 1"]}}, None),
    "outside the domain": (PLAIN | unsafe("x >= 3"), "'unsafe.2' lies outside the domain"),
    "assumed away": (PLAIN | {"assume": ["x <= 0.75"]}, "assumed, not proved"),
    "guard never holds": (PLAIN | loop("x >= 3"), "jump 1 is never taken"),
    "location never entered": (
        PLAIN
        | {"locations": {"a": {}, "b": {}}, "initial": {"where": ["x == 0"], "location": "a"}}
        | {"unsafe": [{"where": ["x >= 1"], "location": "b"}]},
        "no start or jump leads to",
    ),
    "enough power": (DRIVEN | {"energy": {"e": {"signal": "d", "bound": 0, "power": 0.01}}}, None),
    "energy lasts to the end": (TIMED | {"energy": {"d": 1}}, "not decided"),
    "signal follows the state": (
        DRIVEN | {"disturbances": {"d": [-2, 2]}, "energy": {"e": {"signal": "d - x", "bound": 1}}},
        None,
    ),
    "sector bound": (DRIVEN | {"disturbances": {"d": [-1, 1]}, "assume": ["d^2 <= x^2/4"]}, None),
    "soon leaves": (RISING | {"leaving_domain": "allowed", "unsafe": [{"where": ["x <= 0.5"]}]}, "by about t = 9"),
    "set bounded by functions": (PLAIN | unsafe("sin(x) + exp(y) >= 3", "x*y <= 2"), None),
    "no point found": (PLAIN | unsafe("sin(x) >= 0.9", "0 <= x <= 0.1"), "not decided: whether any state lies"),
    "at pi exactly": (PLAIN | unsafe("2*x == pi", "x^2 >= pi^2/4"), None),
    "energy lasts to the horizon": (DRIVEN | {"energy": {"d": 0.04}, "horizon": 3}, None),
    "trap beyond the horizon": (RISING | loop("x >= 10") | {"horizon": 5}, "could only jump for ever"),
    "steps out": (
        PLAIN | {"time": "discrete", "leaving_domain": "allowed", "dynamics": {"x": "x - 3", "y": "y"}},
        "by step 1",
    ),
    "must jump": (RISING | loop("x >= 9", x=0) | {"must_jump": True}, None),
    "sawtooth": (RISING | loop("x == 10", x=0), None),
    "crossing": (relay("-1 - x", -1), None),
    "ball": (BALL | loop("h == 0", v="-0.8*v"), "come to rest"),
    "ball of clay": (BALL | loop("h == 0", v=0), "come to rest"),
    "trap out of reach": (RISING | {"dynamics": {"x": "x*(x - 5)"}} | loop("x == 10"), "could only jump for ever"),
}


@pytest.mark.parametrize("name", HOLLOW)
def test_a_hollow_problem_is_refused_with_its_slip(name):
    tables, slip = HOLLOW[name]
    found = examined(tables)
    assert isinstance(found, Hollow), found
    assert slip in found.cause


@pytest.mark.parametrize("name", SOUND)
def test_a_sound_problem_passes_with_the_notes_that_it_needs(name):
    tables, note = SOUND[name]
    found = examined(tables)
    assert isinstance(found, list), found
    assert any(note in each for each in found) if note else not found, found


def test_what_there_was_no_time_for_is_said():
    notes = examine(problem_from_dict(PLAIN | unsafe("0.4 <= x <= 0.1")).system, 0)
    assert "not decided: whether any state lies in the unsafe set 'unsafe.1', 'unsafe.2'" in notes


@pytest.mark.parametrize(
    ("name", "place", "slip"),
    [
        ("empty_unsafe_set", "line 8: unsafe[1]", 'for "or"'),
        ("forgotten_reset", "line 9: transitions[1]", "reset forgotten"),
        ("impossible_assumption", "line 2: assume", "d >= 2 and d <= 1"),
        ("switches_for_ever", "line 11: transitions[1]", "dynamics of"),
    ],
)
def test_the_reference_files_are_bad_input(name, place, slip, shared, featherline, tmp_path):
    path = shared / "more-problems" / "hollow" / f"{name}.toml"
    status, _, message = featherline("verify", path, "-o", tmp_path)
    assert status == 2
    assert f"{path}: {place}: " in message
    assert slip in message


def test_an_envelope_whose_runs_stop_time_is_bad_input():
    tank = RISING | loop("x >= 10") | {"states": {"x": [-10, 10]}, "unsafe": [{"where": ["x >= 11"]}]}
    with pytest.raises(safety.InputError, match="time stops"):
        safety.envelope(problem_from_dict({key: tank[key] for key in tank.keys() - {"initial"}}), jobs=1)


def test_a_note_stands_beside_the_verdict(featherline, tmp_path):
    (path := tmp_path / "p.toml").write_text(tomli_w.dumps(PLAIN | unsafe("x >= 3")))
    status, output, _ = featherline("verify", path, "-o", tmp_path, "--jobs", 1)
    assert (status, output.splitlines()[1][:44]) == (0, "note: the unsafe set 'unsafe.2' lies outside")
    assert "'unsafe.2' lies outside" in safety.check(tmp_path / "certificate.json").notes[0]
