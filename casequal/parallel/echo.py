"""The live log of calls that run side by side, in which one call speaks at a time."""

import threading
from collections.abc import Callable, Hashable


class Echo:
    """Shows the lines of the first call that prints, and holds the others' until it has ended."""

    def __init__(self, show: Callable[[str], None]) -> None:
        self._show = show
        self._lock = threading.Lock()
        self._held: dict[Hashable, list[str]] = {}  # by call, the first of which is speaking
        self._ended: set[Hashable] = set()

    def say(self, call: Hashable, line: str) -> None:
        with self._lock:
            self._held.setdefault(call, []).append(line)
            self._catch_up()

    def end(self, call: Hashable) -> None:
        with self._lock:
            if call in self._held:
                self._ended.add(call)
                self._catch_up()

    def _catch_up(self) -> None:
        for call, lines in list(self._held.items()):
            while lines:
                self._show(lines.pop(0))
            if call not in self._ended:
                return
            del self._held[call]
            self._ended.remove(call)
