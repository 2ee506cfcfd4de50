import numpy as np
import pytest

from polymodels.logs import read_log
from polymodels.turbine.fitting import allowance_fit
from polymodels.turbine.fitting.allowance_fit import MARGIN, Extremes, blade_scatter, groups_by_wind, sized_widths
from polymodels.turbine.fitting.calibrate import ERROR_SCALES, KNOBS
from polymodels.turbine.parameters import load_turbine

SPAN = np.array([[-1.0] * 7, [1.0] * 7])
NO_SCATTER = np.zeros(2)


def log_with(tmp_path, wind, **columns):
    columns = {"time": np.arange(100) / 10, "wind": wind + np.zeros(100), **columns}
    path = tmp_path / f"{len(list(tmp_path.iterdir()))}.csv"
    np.savetxt(path, np.column_stack(list(columns.values())), delimiter=",", header=",".join(columns), comments="")
    return read_log(path)


def test_a_side_is_sized_on_its_own_worst_run_and_never_below_the_usual_error():
    short = SPAN.copy()
    short[0, 1] = -0.7
    widths = sized_widths([Extremes(SPAN, SPAN), Extremes(short, SPAN), Extremes(2 * SPAN, SPAN)], 50, NO_SCATTER)
    assert widths[:, 1] == pytest.approx([MARGIN * 0.3, MARGIN * ERROR_SCALES[1]])
    assert (sized_widths([Extremes(SPAN, SPAN)], 2, NO_SCATTER)[1] > 1.5 * widths[1]).all()


def test_blades_get_an_allowance_only_from_logs_of_each_blade_in_unsteady_wind(tmp_path):
    gusty, level = 10 + np.sin(np.arange(100)), np.ones(100)
    blades = {f"{name}{n}": (3 + 0.5 * n) * level for name in ("OoPDefl", "IPDefl") for n in (1, 2, 3)}
    mute = [log_with(tmp_path, 10, **blades), log_with(tmp_path, gusty, flap=level, lead_lag=level)]
    assert np.isnan(sized_widths([Extremes(SPAN, SPAN)], 50, blade_scatter(mute))[:, 5:]).all()
    scatter = blade_scatter([*mute, log_with(tmp_path, gusty, **blades)])
    assert sized_widths([Extremes(SPAN, SPAN)], 50, scatter)[:, 5:] == pytest.approx(0.5)


def test_runs_in_one_wind_are_left_out_together_unless_there_is_no_other(tmp_path):
    shutdowns = [(log_with(tmp_path, wind), 0.0) for wind in (20, 8, 20, 12)]
    assert groups_by_wind(shutdowns) == [2, 0, 2, 1]
    assert groups_by_wind(shutdowns[::2]) == [0, 1]


def test_no_shutdown_is_judged_by_a_fit_that_saw_its_group(monkeypatch):
    seen = []

    def fit(turbine, logs, *_):
        seen.append(set(logs))
        return np.zeros(len(KNOBS))

    monkeypatch.setattr(allowance_fit, "fit_knobs", fit)
    monkeypatch.setattr(allowance_fit, "compare", lambda model, log, at: (log, seen[-1]))
    found = allowance_fit.left_out(load_turbine(), None, [(name, 0) for name in "abc"], [7, 3, 7])
    assert found == [("a", {"b"}), ("b", {"a", "c"}), ("c", {"b"})]
