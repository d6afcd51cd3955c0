"""Stress tests: how a given design fares when its batches vary."""
