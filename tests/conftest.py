import pytest
from hypothesis import HealthCheck, settings
from plants import two_lines

import casequal as cq

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def two_lines_result():
    return cq.solve(two_lines(pipes={"min_volume": 2}), workers=1)
