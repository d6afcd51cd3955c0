from concurrent.futures import Executor, Future

import pytest
import tomli_w

from casequal import Scenario


class Inline(Executor):
    """Runs each call at once, and keeps the tasks that it was given."""

    _max_workers = 1

    def __init__(self):
        self.tasks = []

    def submit(self, function, task):
        self.tasks.append(task)
        future = Future()
        future.set_result(function(task))
        return future


@pytest.fixture
def inline():
    return Inline()


@pytest.fixture(scope="session")
def pulse():
    """10 m3/h for 2 h in 10. Under a ceiling of F m3/h, the tank needs 2 (10 - F) m3."""
    return Scenario(
        name="pulse",
        cycle=10,
        tanks={"T1": {}},
        sources={"E1": {"batches": [{"start": 0, "end": 2, "flow": 10}]}},
        sinks={"O1": {"flow": {"min": 0, "max": 4}}},
    )


@pytest.fixture(scope="session")
def wave():
    """A steady flow whose strength alternates about a mean of 200 mg/L."""
    batches = [
        {"start": 0, "end": 2, "flow": 5, "quality": {"COD": 100}},
        {"start": 2, "end": 4, "flow": 5, "quality": {"COD": 300}},
    ]
    return Scenario(
        name="wave",
        cycle=4,
        tanks={"T1": {}},
        pipes={"forbidden": [["E1", "O1"]]},
        sources={"E1": {"batches": batches}},
        sinks={"O1": {"flow": {"min": 5, "max": 5}, "quality": {"COD": {"max": 230}}}},
    )


@pytest.fixture
def pulse_file(pulse, tmp_path):
    path = tmp_path / "pulse.toml"
    path.write_text(tomli_w.dumps(pulse.to_dict()))
    return path
