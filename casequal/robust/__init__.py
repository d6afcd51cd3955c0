"""Designs under variation: stress tests, re-planning and robust design."""
