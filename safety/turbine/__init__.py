"""The turbine job: from a turbine file to a checked shutdown envelope."""
