"""Continuous-time simulation and limit checks. Knows no scheme and no solver."""
