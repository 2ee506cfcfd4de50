"""The wind turbine: its file, its shutdown model and its normal operation."""
