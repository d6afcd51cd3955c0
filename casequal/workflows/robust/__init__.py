"""Robust design: one set of tanks and pipes for batches that vary."""
