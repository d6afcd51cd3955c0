"""Bonmin's log, put into the scenario's own cost units as it is written."""

import io
import re
from collections.abc import Callable
from typing import TextIO

NO_VALUE = 1e49  # Bonmin writes a larger number where it has none

_NUMBER = r"-?\d[\d.]*(?:e[-+]?\d+)?"
_INCUMBENT = re.compile(rf"Integer solution of ({_NUMBER}) found.* (\d+) nodes")
_PROGRESS = re.compile(
    rf"After (\d+) nodes, (\d+) on tree, ({_NUMBER}) best solution, best possible ({_NUMBER})"
)
_END = re.compile(r"(Search completed|Partial search).* and (\d+) nodes")
_NODE = re.compile(rf"NLP0014I\W+(\d+) +([A-Z_]+) +({_NUMBER}) +(\d+)")
_HEADING = re.compile(r"NLP0012I|Num +Status")


class BonminLog(io.TextIOBase):
    """A stream for what Bonmin prints, which passes each line on in words and in costs.

    `cost_of` turns Bonmin's scaled objective into a cost. Lines that we have no words for are
    passed on only if `verbose`, as are those on single nodes.
    """

    def __init__(self, target: TextIO, cost_of: Callable[[float], float], verbose: bool) -> None:
        self._target, self._cost_of, self._verbose = target, cost_of, verbose
        self._unfinished = ""

    def write(self, text: str) -> int:
        *lines, self._unfinished = (self._unfinished + text).split("\n")
        for line in lines:
            if words := self._in_words(line):
                print(f"Bonmin: {words}", file=self._target)
        return len(text)

    def _in_words(self, line: str) -> str:
        if found := _INCUMBENT.search(line):
            return f"a network of cost {self._cost(found[1])}, after {found[2]} nodes"
        if found := _PROGRESS.search(line):
            nodes, unexplored, best, relaxed = found.groups()
            return (
                f"{nodes} nodes done and {unexplored} open; best network {self._cost(best)}, "
                f"best open node {self._cost(relaxed)}"
            )
        if found := _END.search(line):
            ending = "was finished" if found[1] == "Search completed" else "ended on its limit"
            return f"the tree {ending}, after {found[2]} nodes"
        if not self._verbose or _HEADING.search(line):
            return ""
        if found := _NODE.search(line):
            number, status, objective, iterations = found.groups()
            return f"NLP {number}: {status}, cost {self._cost(objective)}, {iterations} iterations"
        return line.strip()

    def _cost(self, objective: str) -> str:
        if abs(float(objective)) > NO_VALUE:
            return "none yet"
        return f"about {self._cost_of(float(objective)):.5g}"
