"""What is being proved about: polynomials, systems, turbines and their data."""
