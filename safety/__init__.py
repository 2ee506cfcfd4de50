"""Barrier certificates: search, exact check, and export."""
