"""The paper's model: the superstructure, the symbolic tank ODE and the labelled MINLP."""
