from casequal.studies.global_sensitivity import morris as morris
from casequal.studies.global_sensitivity import sobol as sobol
