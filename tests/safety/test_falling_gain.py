"""A gain that falls at a jump uses the energy budget as it stood at that time."""

import pytest

from safety import checker
from tests.safety.test_box_proofs import changed, on_box

T_RANGE = ["domain:t.min", "domain:t.max"]


def pushed_then_held():
    """x' = w for one second, and x' = 0 for nine more. The integral of w^2 is at most 2 + 2 t.

    By Cauchy-Schwarz x stays below 2. A wind that could spend the whole run's budget at once would reach 4.69.
    """

    def location(first, last, rate, **more):
        domain = {"t.min": {"t": "1", "1": f"{-first}"}, "t.max": {"t": "-1", "1": f"{last}"}}
        plain = {"assume": {}, "initial": {}, "unsafe": {}, "end": []}
        return plain | {"dynamics": {"x": rate, "t": {"1": "1"}}, "domain": domain} | more

    start = [{"x": "-1"}, {"t": "1"}, {"t": "-1", "1": "0.001"}]
    locations = {
        "pushed": location(0, 1, {"w": "1"}, initial={"rest": start}),
        "held": location(1, 10, {}, unsafe={"far": [{"x": "1", "1": "-2.03"}]}),
    }
    jump = {"from": "pushed", "to": "held", "guard": [{"t": "1", "1": "-1"}, {"t": "-1", "1": "1"}], "reset": {}}
    problem = {"name": "", "leaving_domain": "allowed", "states": ["x", "t"], "parameters": {}}
    problem |= {"disturbances": {"w": [None, None]}, "locations": locations, "transitions": [jump]}
    problem["energy"] = {"wind": {"signal": {"w": "1"}, "bound": "2", "power": "2"}}
    barrier = {
        "name": "B",
        "value": {"pushed": {"x": "1", "t": "-1.51"}, "held": {"x": "1", "1": "-2.01"}},
        "rate": {"pushed": {}, "held": {}},
        "gain": {"wind": {"pushed": "1/4", "held": "0"}},
        "jump": ["1"],
        "margin": "0.01",
    }
    proofs = {
        "start/B/pushed/rest": on_box(["set:1", "set:2"], multipliers={"set:0": {"1": "1"}}),
        "flow/B/pushed": on_box(T_RANGE),
        "flow/B/held": on_box(T_RANGE),
        "jump/B/0": on_box(["set:0", "set:1"]),
        "unsafe/held/far": on_box(T_RANGE, multipliers={"set:0": {"1": "1"}}, barrier="B"),
    }
    return dict(problem=problem, barriers=[barrier], frames=[], proofs=proofs)


def test_a_falling_gain_proves_the_closed_form_bound():
    checker.check_claim(pushed_then_held())


@pytest.mark.parametrize(
    ("path", "value", "reason"),
    [
        ("barriers 0 value held 1", "-2", "jump/B/0"),  # it must fall with its level
        ("barriers 0 gain wind held", "1/2", "a gain rises"),
        ("barriers 0 gain wind held", "-1/4", "a sign is wrong"),
        ("barriers 0 gain wind", "1/4", "flow/B/held"),
        ("barriers 0 gain wind pushed", "0", "flow/B/pushed"),
        ("barriers 0 jump 0", "1/2", "forgotten"),
        ("problem energy wind bound", "2.1", "jump/B/0"),
        ("problem locations held unsafe far 0 1", "-1.99", "unsafe/held/far"),
    ],
)
def test_a_forgery_is_refused(path, value, reason):
    with pytest.raises(checker.Invalid, match=reason):
        checker.check_claim(changed(pushed_then_held(), path, value))
