"""Scenario files, table import and HDF5 archives."""
