"""What a supervisor on standard sensors answers."""

from collections.abc import Sequence

from polymodels.logs import STANDARD_SENSORS

SENSORS = len(STANDARD_SENSORS)
PITCH_SENSOR, ROTOR_SENSOR, GENERATOR_SENSOR, TORQUE_SENSOR, ACCELEROMETER, AZIMUTH_SENSOR = range(6)
OUT_OF_PLANE_GAUGES, IN_PLANE_GAUGES = 6, 9  # the first of three each

NOT_ARMED, ARMED, TRIPPED = range(3)
STATUSES = ("not armed", "armed", "tripped")

RUN, SAMPLES_MISSING, OVERSPEED, VIBRATION = range(4)
# Add a sensor's index to these three.
SENSOR_MISSING, SENSOR_FROZEN, SENSOR_IMPLAUSIBLE = (VIBRATION + 1 + kind * SENSORS for kind in range(3))
TORQUES_DISAGREE = SENSOR_IMPLAUSIBLE + SENSORS  # the permit's causes follow, and then again for "while not armed"
UNARMED_SUFFIX = " while not armed"


def causes_with(permit_causes: Sequence[str]) -> tuple[str, ...]:
    """The name of every code. The permit's own list begins with "run"."""
    refusals = permit_causes[1:]
    return (
        *("run", "samples missing", "overspeed" + UNARMED_SUFFIX, "vibration" + UNARMED_SUFFIX),
        *(f"{name} sensor {fault}" for fault in ("missing", "frozen", "implausible") for name in STANDARD_SENSORS),
        "generator_torque sensor disagrees with the in-plane moments",
        *refusals,
        *(name + UNARMED_SUFFIX for name in refusals),
    )
