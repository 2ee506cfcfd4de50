"""The drivetrain's frequency falls with pitch: the model against closed forms, and its measurement against OpenFAST."""

import numpy as np
import pytest

from polymodels.errors import InputError
from polymodels.logs import read_log
from polymodels.turbine.fitting.ringing import with_measured_ringing
from polymodels.turbine.model import OUTPUTS, TORSION, TORSION_RATE, TableModel
from polymodels.turbine.parameters import load_turbine, override
from polymodels.turbine.simulate import shutdown_from_log


def with_shares(pitch_deg, shares):
    return override(load_turbine(), {"drivetrain": {"pitch_deg": pitch_deg, "frequency_share": shares}})


def test_the_frequency_falls_by_its_share_and_the_static_torsion_stays():
    stiff, soft = (TableModel(each, coarse=True) for each in (with_shares([0], [1]), with_shares([30, 80], [1, 0.6])))
    frequencies, statics = [], []
    for model in (stiff, soft):
        square = -model.linear[-1, TORSION_RATE, TORSION]
        frequencies.append(np.sqrt(square))
        statics.append(model.outputs[-1, OUTPUTS.index("torsion"), TORSION] * model.gain[TORSION_RATE, 0] / square)
    assert frequencies[1] == pytest.approx(0.6 * frequencies[0])
    assert statics[1] == pytest.approx(statics[0])


@pytest.mark.parametrize("shares", [[0.9, 0.8], [1], [1, 0.1], [1, 1.2]])
def test_shares_that_make_no_sense_are_refused(shares):
    with pytest.raises(InputError, match="frequency_share"):
        with_shares([30, 80], shares)


def test_shares_from_other_runs_give_a_new_run_its_count_of_swings(shared):
    def swings(torsion):
        return np.count_nonzero(np.diff(np.sign(np.diff(torsion))) < 0)

    folder, plain = shared / "openfast", with_shares([0], [1])
    fitted = with_measured_ringing(plain, [(read_log(path), 50.0) for path in folder.glob("measured/stop_*_100.csv")])
    log, counts = read_log(folder / "shutdown_steady_20.csv"), []
    for turbine in (plain, fitted):
        model = TableModel(turbine)
        _, run = shutdown_from_log(model, log, 120.0)
        counts.append(swings(model.output(run.states[0], run.pitch[0])[:, OUTPUTS.index("torsion")]))
    logged = swings(log["torsion"][(log.time >= 120) & (log["pitch"] < np.radians(89.9))])
    assert abs(counts[1] - logged) <= 1 < counts[0] - logged
