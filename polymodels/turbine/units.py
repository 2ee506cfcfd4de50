"""The unit of each of a turbine's limits, states and signals."""

UNITS = {
    **dict.fromkeys(("speed", "rotor_speed", "generator_speed", "torsion_rate"), "rad/s"),
    **dict.fromkeys(("torsion", "pitch"), "rad"),
    **dict.fromkeys(("tower", "flap", "lead_lag", "blade_flap", "blade_lead_lag", "flap_mode", "edge_mode"), "m"),
    **dict.fromkeys(("tower_rate", "flap_rate", "lead_lag_rate", "flap_mode_rate", "edge_mode_rate"), "m/s"),
    **dict.fromkeys(("wind", "filtered_wind", "wind_estimate"), "m/s"),
    "shaft_torque": "N m",
}
