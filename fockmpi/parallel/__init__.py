"""Ranks, threads and memory. No other package imports mpi4py."""
