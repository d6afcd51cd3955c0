"""What the solvers in this process have done. A solver process sends it home with each reply."""

import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager

WORK: Counter[str] = Counter()


@contextmanager
def timed(name: str) -> Iterator[None]:
    """Add the block's processor time to the count of this name."""
    began = time.process_time()
    try:
        yield
    finally:
        WORK.update({name: time.process_time() - began})
