"""Solver processes and executors."""
