"""Obligations, barrier programs and the exact proofs that they yield."""
