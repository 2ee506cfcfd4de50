"""The model's states and the wind, from the sensors that a real turbine has; docs/estimator.md has the method."""
