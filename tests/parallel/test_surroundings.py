"""What a solver process may import, and how many of them the machine has room for."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from casequal.parallel import cores

ROOT = str(Path(__file__).parents[2])
ASK_A_CHILD = """
import importlib.util
from casequal.parallel.pool import Processes
with Processes(1) as children:
    for name in ("first", "stray"):
        print(children.submit(importlib.util.find_spec, name).result() is not None)
"""


@pytest.mark.parametrize("flags", [[], ["-P"]])
def test_a_child_has_all_of_pythonpath_and_none_of_the_scripts_folder(flags, tmp_path):
    (tmp_path / "libraries").mkdir()
    (tmp_path / "libraries/first.py").touch()
    (tmp_path / "stray.py").touch()
    (tmp_path / "script.py").write_text(ASK_A_CHILD)
    printed = subprocess.check_output(
        [sys.executable, *flags, tmp_path / "script.py"],
        env=os.environ | {"PYTHONPATH": os.pathsep.join([str(tmp_path / "libraries"), ROOT])},
        text=True,
    )
    assert printed.split() == ["True", "False"]


@pytest.mark.parametrize(
    ("membership", "files", "expected"),
    [
        ("0::/", {"cpu.max": "250000 100000"}, 3),
        ("0::/", {"cpu.max": "max 100000"}, 64),
        ("0::/", {"cpu.max": "20000 100000"}, 1),
        ("0::/job/step", {"job/cpu.max": "400000 100000", "job/step/cpu.max": "max 100000"}, 4),
        ("3:cpu:/a", {"cpu/cpu.cfs_quota_us": "200000", "cpu/cpu.cfs_period_us": "100000"}, 2),
        ("3:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, 64),
    ],
)
def test_a_containers_quota_limits_the_cores(membership, files, expected, tmp_path, monkeypatch):
    for name, text in (files | {"memberships": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr(cores, "CONTROL_GROUPS", tmp_path)
    monkeypatch.setattr(cores, "MEMBERSHIPS", tmp_path / "memberships")
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(64)), raising=False)
    assert cores.usable_cores() == expected
