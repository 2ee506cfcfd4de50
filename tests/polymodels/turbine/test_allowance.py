import json
from fractions import Fraction

import numpy as np
import pytest

from polymodels.errors import InputError
from polymodels.logs import read_log
from polymodels.turbine.allowance import blade_reach, limit_shares, limits_leaving, reduced_limit
from polymodels.turbine.model import OUTPUTS, TableModel
from polymodels.turbine.operation import broken_limits
from polymodels.turbine.parameters import dump_turbine, load_turbine, override, parse_turbine

BUILT_IN = load_turbine()


def extending(tmp_path, text):
    (tmp_path / "mine.toml").write_text(f'extends = "nrel5mw"\n{text}')
    return load_turbine(tmp_path / "mine.toml")


def without_allowance():
    return parse_turbine(BUILT_IN.model_dump(exclude={"allowance"}), "plain")


def test_the_built_in_allowance_is_at_most_a_tenth_of_each_limit_and_more_for_torsion():
    for name, most in zip(OUTPUTS, (0.1, 0.1, 0.1, 0.1, 0.15), strict=True):
        widths = np.array(getattr(BUILT_IN.allowance, name)) / getattr(BUILT_IN.limits, name)
        assert (widths > 0).all() and (widths <= most).all()


def test_each_side_is_reduced_exactly_and_a_tighter_limit_keeps_the_allowance(tmp_path):
    turbine = extending(tmp_path, "[limits]\ntower = 0.3\n[allowance]\ntower = [0.1, 0.2]\nflap = 1")
    assert [reduced_limit(turbine, "tower", sign).exact for sign in (-1, 1)] == [Fraction(2, 10), Fraction(1, 10)]
    assert [reduced_limit(turbine, "flap", sign).value for sign in (-1, 1)] == [10.57, 10.57]
    assert extending(tmp_path, "[limits]\ntower = 0.3").allowance == BUILT_IN.allowance


def test_a_share_counts_the_allowance_of_its_own_side_and_never_the_least_speed():
    turbine = override(without_allowance(), {"allowance": {"tower": [0.1, 0.3], "rotor_speed": [9, 0.025]}})
    shares = limit_shares(turbine, [[-5, -0.8, 0, 0, 0], [0, -0.8, 0, 0, 0]], [[2, 0.3, 0, 0, 0], [0, 0.9, 0, 0, 0]])
    assert shares[:, :2] == pytest.approx(np.array([[1, 0.75], [0.025 / 2.025, 1]]))


def test_a_file_with_no_allowance_is_stored_as_before_and_is_held_to_its_limits(tmp_path):
    plain = without_allowance()
    assert "allowance" not in dump_turbine(plain) and "blade_" not in dump_turbine(plain)
    assert all(reduced_limit(plain, name, 1).value == getattr(plain.limits, name) for name in OUTPUTS)
    (tmp_path / "whole.toml").write_text(dump_turbine(BUILT_IN))
    assert load_turbine(tmp_path / "whole.toml") == BUILT_IN


@pytest.mark.parametrize(
    ("text", "kept"),
    [
        ("[limits]\ntower = 1\n[pitch]\nrate_deg_per_s = 5", True),
        ("[allowance]\ntower = 0", False),
        ("[tower]\nstiffness = 1e6", False),
    ],
)
def test_evidence_is_inherited_only_with_the_widths_and_the_model_that_it_is_for(tmp_path, text, kept):
    assert extending(tmp_path, text).allowance.evidence == (BUILT_IN.allowance.evidence if kept else "")


def test_a_rigid_shaft_inherits_the_allowance_as_a_torque_whatever_its_scale(tmp_path):
    turbine = extending(tmp_path, "[limits]\nshaft_torque = 1e7\n[drivetrain]\nrigid = true\nstiffness = 1e11")
    torque = BUILT_IN.allowance.torsion[1] * BUILT_IN.drivetrain.stiffness
    assert 1e11 * reduced_limit(turbine, "torsion", 1).value == pytest.approx(1e7 - torque, rel=1e-3)


def test_a_blades_limit_holds_the_mean_wherever_it_is_the_tighter(tmp_path):
    turbine = extending(tmp_path, "[limits]\nblade_flap = 12\n[allowance]\nflap = 1\nblade_flap = [2, 1.25]")
    upwind, downwind = (reduced_limit(turbine, "flap", sign) for sign in (-1, 1))
    assert (upwind.key, upwind.value, downwind.key, downwind.value) == ("blade_flap", 10, "flap", 10.57)
    assert blade_reach(turbine, "flap") == 12
    assert limits_leaving(turbine, "flap", 10.3) == {"blade_flap": 12.3}
    assert limits_leaving(turbine, "flap", 11) == {"flap": 12, "blade_flap": 13}


def test_a_limit_within_its_allowance_opens_and_is_broken_by_normal_operation(tmp_path):
    turbine = extending(tmp_path, "[limits]\ntorsion = 0.001")
    ((name, seen, reduced),) = broken_limits(turbine, TableModel(turbine, coarse=True), 20)
    assert name == "torsion" and reduced < 0 < seen


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[allowance]\ntower = -0.1", "allowance.tower"),
        ("[allowance]\ntower = [0.1]", "allowance.tower: give one number, or two"),
        ('[allowance]\ntower = "5%"', "allowance.tower"),
        ("[allowance]\ntower = nan", "allowance.tower"),
        ("[allowance]\ntowr = 0.1", "allowance.towr: unknown key"),
        ("[allowance]\nshaft_torque = 1e6", "allowance.shaft_torque: this shaft's limit is on torsion"),
        (f"[allowance]\nevidence = {json.dumps(chr(27) + '[2J')}", "allowance.evidence"),
        ("allowance = 0.1", "allowance: "),
        ("limits = 1", "limits: "),
    ],
)
def test_a_bad_allowance_is_refused_by_its_key(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        extending(tmp_path, text)


def test_a_blades_limit_with_no_allowance_is_refused_so_that_the_mean_cannot_pass_for_it():
    with pytest.raises(InputError, match=r"limits\.blade_lead_lag: needs allowance\.blade_lead_lag"):
        override(without_allowance(), {"limits": {"blade_lead_lag": 5}})


def test_openfast_keeps_within_the_bounds_that_simulate_gives_after_a_runaway(shared, featherline):
    path = shared / "openfast/measured/tripped_runaway_fast_12_s11.csv"
    status, output, _ = featherline("simulate", "--like", path, "--at", 53.72, "--json")
    found, log = json.loads(output), read_log(path)
    assert status == 0 and list(found["bounds"]) == list(found["peaks"]) == list(OUTPUTS)
    during = (log.time >= 53.72) & (log["pitch"] < np.radians(89.9))
    assert log["tower"][during].min() < found["peaks"]["tower"][0]
    for name, (low, high) in found["bounds"].items():
        assert low < log[name][during].min() and log[name][during].max() < high
    columns = np.genfromtxt(path, delimiter=",", names=True)[1:][during]
    for key, channel in (("blade_flap", "OoPDefl"), ("blade_lead_lag", "IPDefl")):
        blades, (low, high) = np.array([columns[f"{channel}{n}"] for n in (1, 2, 3)]), found["blade_bounds"][key]
        assert low < blades.min() and found["bounds"][key.removeprefix("blade_")][1] < blades.max() < high


@pytest.mark.parametrize("run", ["fast_20_s11", "grid_loss_24_s11"])
def test_a_blades_limit_is_broken_before_a_tower_strike_that_the_means_limit_misses(shared, run):
    flap = read_log(shared / f"openfast/measured/fault_runaway_{run}.csv")["flap"]
    assert flap.max() < BUILT_IN.limits.flap
    reduced = reduced_limit(override(BUILT_IN, {"limits": {"blade_flap": 11.0}}), "flap", 1)
    blades = np.genfromtxt(shared / f"openfast/measured/fault_runaway_{run}.csv", delimiter=",", names=True)[1:]
    worst = np.max([blades[f"OoPDefl{n}"] for n in (1, 2, 3)], axis=0)
    assert worst[flap < reduced.value].max() < 11.0 < worst[-1]
