"""Many solves that answer one question: sweeps, discretization and sensitivity."""
