"""Runs that break a claim: their search, their confirmation and their files."""
