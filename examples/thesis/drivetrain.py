"""Pedersen and Steiniche (2012), section 10.2.1: the drivetrain in a shutdown, with second-order pitch.

The thesis does not print its torque polynomial, so a cubic is fitted to Featherline's NREL 5-MW table.
The verdicts are about that cubic. Its error is not bounded here, so they say nothing of a real turbine.
"""

import numpy as np
import sympy

import safety
from polymodels.turbine.model import TableModel
from polymodels.turbine.parameters import load_turbine

# Speeds are in rad/s and torsion in rad. `to_go` is 90 deg less the pitch, and `to_go_rate` is in deg/s.
rotor, generator, torsion, to_go, to_go_rate, wind = sympy.symbols("rotor generator torsion to_go to_go_rate wind")
GEAR, ROTOR_INERTIA, GENERATOR_INERTIA = 97, 19_380_000, sympy.Rational("534.12")
FRICTION, STIFFNESS, DAMPING = 150_000, 15_000_000, 12_150_000
SPEED_LIMIT = 2.025


def fitted_torque():
    """Least squares in N m, over the speeds up to the limit, the thesis's winds, and all pitches."""
    grid = np.meshgrid(np.linspace(0.5, 2.1, 17), np.linspace(15, 25, 11), np.linspace(0, 90, 46))
    speeds, winds, angles = (axis.ravel() for axis in grid)
    table = TableModel(load_turbine(None)).loads_at(speeds, winds, np.radians(90 - angles))[:, 0]
    powers = [each for each in np.ndindex(4, 4, 4) if sum(each) <= 3]
    columns = np.transpose([speeds**i * winds**j * angles**k for i, j, k in powers])
    weights = np.linalg.lstsq(columns, table)[0]
    print(f"the cubic is off by {np.std(columns @ weights - table) / 1e6:.1f} MN m rms")
    terms = zip(weights, powers, strict=True)
    return sum(sympy.Rational(f"{c:.6g}") * rotor**i * wind**j * to_go**k for c, (i, j, k) in terms)


slip = rotor - generator / GEAR
shaft = STIFFNESS * torsion + DAMPING * slip
model = {
    "states": {rotor: (0.5, 3), generator: (48.5, 291), torsion: (-0.5, 0.5), to_go: (0, 90), to_go_rate: (-20, 20)},
    "disturbances": {wind: (15, 25)},
    "dynamics": {
        rotor: (fitted_torque() - FRICTION * rotor - shaft) / ROTOR_INERTIA,
        generator: shaft / GEAR / GENERATOR_INERTIA,
        torsion: slip,
        to_go: to_go_rate,
        to_go_rate: -0.6 * to_go_rate - 0.0894 * to_go,
    },
    "unsafe": [rotor >= SPEED_LIMIT],  # the thesis's limit on torsion is left out, to keep this quick
    "leaving_domain": "allowed",  # as in the thesis, a run is followed only while it stays in the box
}

# A shutdown from around rated speed, at 20 to 26 deg of pitch, never overspeeds.
around_rated = (
    ((rotor - 1.27) / 0.1) ** 2 + (slip / 0.05) ** 2 + (torsion / 0.1) ** 2 + ((to_go - 67) / 3) ** 2 + to_go_rate**2
)
rated = safety.verify(safety.problem(**model, initial=[around_rated <= 1]))
print("from around rated speed:", rated.verdict, rated.reason)

# The published ellipsoid, without its off-diagonal entries (all below 1e-7), is not safe even at modest speeds.
ellipsoid = 0.23 * rotor**2 + 5.5e-7 * generator**2 + 861.7 * torsion**2 + 0.56e-4 * to_go**2 + 0.13e-3 * to_go_rate**2
published = safety.verify(safety.problem(**model, initial=[ellipsoid <= 0.99, rotor <= 1.7, slip**2 <= 0.05**2]))
print("from the published ellipsoid:", published.verdict, published.reason)
