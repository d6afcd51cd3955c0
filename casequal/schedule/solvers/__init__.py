"""The NLP solvers and Bonmin, chosen by name. They know a problem, and nothing of plants."""
