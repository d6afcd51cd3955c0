"""What a solve tells its caller while it runs."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Progress:
    """How a solve stands, as told to its `progress` callback."""

    seconds: float
    stage: str
    attempts: int  # starts and moves tried
    cost: float | None  # of the best design so far
    verified: bool
