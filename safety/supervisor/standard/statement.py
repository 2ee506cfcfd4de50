"""What the answer of a supervisor on standard sensors means, and what it assumes, in words."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from safety.checking.promises.turbine import turbine_statement
from safety.proofs.certificate import Certificate
from safety.supervisor.permit import Permit
from safety.supervisor.standard.arming import ACCEPTED_SECONDS, START_UP_SECONDS
from safety.supervisor.standard.kernel import LONGEST_GAP
from safety.supervisor.statement import statement

ARMING = (
    "It is not armed for {settling_time:g} s after it is switched on, while the estimator settles. A turbine idles "
    "while its rotor is under {idle_speed:.3g} rad/s and its generator under {idle_torque:.4g} N m. If it has not "
    "idled, the supervisor then arms or trips at once.",
    "After idling it arms once the state has been accepted for {accepted:g} s on end, and it arms or trips "
    "{start_up:g} s after the turbine last idled.",
    "It disarms only while the turbine idles: in a calm wind under {lull_wind:g} m/s, or when a trip is released. So a "
    "normal stop ends in a trip.",
    "While it is not armed, it trips on a rotor speed above {overspeed:.3g} rad/s, a tower-top acceleration above "
    "{vibration:.3g} m/s^2, and a faulty sensor. Nothing is proved of these trips, and the turbine's own safety "
    "system must stay in place.",
    "A sensor that is missing, frozen or implausible trips, as does a time step above {longest:.1g} s. A sensor that "
    "is wrong by less than these checks can see is believed, and may put the error beyond its bound.",
)
NOT_EXACT = (
    "That the shutdown's polynomial model encloses the turbine's tables, `export` confirms only in floating point. "
    "`check --problem` confirms it exactly."
)
PERMIT_NOT_KEPT = (
    "The certificate with the SHA-256 given here does not hold this permit, so `check` on it says nothing of the "
    "permit. It was proved and checked for this supervisor; `export --keep-proof` writes a certificate that holds it."
)


def standard_statement(
    certificate: Certificate, permit: Permit, tables: Mapping[str, Any], kept: bool
) -> dict[str, Any]:
    """`kept` says whether the permit is in the file whose hash the supervisor carries."""
    provenance = [] if kept else [PERMIT_NOT_KEPT]
    clocks = {"accepted": ACCEPTED_SECONDS, "start_up": START_UP_SECONDS, "longest": LONGEST_GAP}
    checked = turbine_statement(certificate["claims"], permit.turbine)
    limits = [f"{heading}: {line}" for heading in ("One blade", "Not covered") for line in checked[heading]]
    return statement(certificate, "all-time", permit.timing, estimated=True) | {
        "sensors": [
            *permit.statement,
            *provenance,
            NOT_EXACT,
            *limits,
            *(line.format(**tables, **clocks) for line in ARMING),
        ],
    }
