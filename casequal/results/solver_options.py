"""How a user names a solver, and what its options may be."""

Option = str | bool | int | float
BUILTIN = "builtin"  # the name of our own interior-point method
