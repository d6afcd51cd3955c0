from casequal.robust.stress_archive import load_stress as load_stress
