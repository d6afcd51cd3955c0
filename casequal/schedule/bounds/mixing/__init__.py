"""A lower bound on the cost that knows that a tank mixes, and that there are only so many."""
