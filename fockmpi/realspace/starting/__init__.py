"""Orbitals to start from: made of functions, given a phase, or carried over from another calculation."""
