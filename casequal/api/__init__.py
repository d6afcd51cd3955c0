"""The functions that solve and check one scenario."""
