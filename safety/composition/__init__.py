"""Barriers that are sums of subsystem terms, each found by a program of its own."""
