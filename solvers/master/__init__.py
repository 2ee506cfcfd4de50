"""Dual decomposition: programs that are solved apart, and a master that makes them agree."""
