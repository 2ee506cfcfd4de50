"""One step of a supervisor on standard sensors. Like `safety.supervisor.kernel`, it is compiled and translated."""

from __future__ import annotations

from polymodels.turbine.estimator import kernel as estimator
from polymodels.turbine.estimator.kernel import advance_estimate, start_estimate
from safety.supervisor.permit import kernel as permit
from safety.supervisor.permit.kernel import permit_answer
from safety.supervisor.standard.arming import ARMING_FUNCTIONS, heed, plain_trip, run_clocks, start_arming
from safety.supervisor.standard.codes import ARMED, NOT_ARMED, RUN, SAMPLES_MISSING, TRIPPED
from safety.supervisor.standard.sensor_checks import (
    CHECK_FUNCTIONS,
    blamed,
    faulty_sensor,
    start_checks,
    unusable_reading,
)
from safety.supervisor.standard.tables import Tables, Work
from safety.supervisor.tables import WIND, Reals
from safety.supervisor.timing import STANDARD_STEPS

LONGEST_GAP = 1.01 * STANDARD_STEPS[1]  # with room for rounded time stamps


def judge(t: Tables, w: Work, signals: Reals, elapsed: float) -> int:
    """The code of a sample whose readings can be used. A faulty sensor is named before all else."""
    fault = RUN
    if w.started[0] == 0.0:
        w.started[0] = 1.0
        start_checks(t, w, signals)
        start_estimate(t, w, signals)
        start_arming(t, w)
        run_clocks(t, w, signals, 0.0)
    else:
        fault = faulty_sensor(t, w, signals, elapsed, w.armed[0], w.settling_left[0])
        advance_estimate(t, w, signals, elapsed)
        run_clocks(t, w, signals, elapsed)
    code = RUN
    if w.settling_left[0] == 0.0:
        refusal = permit_answer(t, w)
        code = heed(t, w, refusal, w.estimate[WIND], elapsed)
    if code == RUN and w.armed[0] == 0.0:
        code = plain_trip(t, w, signals)
    if fault != RUN:
        code = fault
    if code != RUN:
        code = blamed(t, w, code)
    return code


def step(t: Tables, w: Work, signals: Reals, elapsed: float) -> int:
    """The latched code, which is 0 while not armed too. `elapsed` is ignored at the first sample.

    The estimator runs on after a trip, so that a release finds it settled. It starts afresh only after a trip for a
    reading or a time step that it cannot use.
    """
    code = unusable_reading(t, w, signals)
    if w.started[0] == 1.0 and not (elapsed > 0.0 and elapsed <= LONGEST_GAP):
        code = SAMPLES_MISSING
    if code == RUN:
        code = judge(t, w, signals, elapsed)
    else:
        w.started[0] = 0.0
        w.armed[0] = 0.0
    w.verdict[0] = float(code)
    if w.latched[0] == 0.0:
        w.latched[0] = w.verdict[0]
    return int(w.latched[0])


def status(t: Tables, w: Work) -> int:
    state = NOT_ARMED
    if w.armed[0] == 1.0:
        state = ARMED
    if w.latched[0] != 0.0:
        state = TRIPPED
    return state


def release(t: Tables, w: Work) -> None:
    """Free the latch. Only a turbine that has tripped and idles is disarmed, so that it can start up again."""
    if w.latched[0] != 0.0 and w.idle[0] == 1.0:
        w.armed[0] = 0.0
        w.accepted_for[0] = 0.0
    w.latched[0] = 0.0


STEP_FUNCTIONS = (
    *CHECK_FUNCTIONS,
    *estimator.STEP_FUNCTIONS,
    *permit.STEP_FUNCTIONS,
    *ARMING_FUNCTIONS,
    judge,
    step,
    status,
    release,
)
