"""Small results that are built by hand and judged by the verifier, so no solver runs."""

from dataclasses import replace
from html.parser import HTMLParser

import numpy as np
import pytest

import casequal
from casequal.results.options import Options
from casequal.results.result import Case, Result

AWKWARD = {
    "name": "</title><script>alert(1)</script>",
    "source": "=cmd|$a_$ & <b>",
    "tank": "_调节池/1",
    "sink": "@out$\\frac{",
    "pollutant": "-N<i>",
}


def result_of(scenario, tanks, times, flows):
    pipes = tuple(casequal.Pipe(*ends, np.array(flow, float)) for ends, flow in flows.items())
    new = [size for name, (size, _) in tanks.items() if scenario.tanks[name].size is None]
    sized = {name: casequal.SizedTank(*map(float, tank)) for name, tank in tanks.items()}
    design = casequal.Design(np.array(times, float), sized, pipes, sum(size**0.6 for size in new))
    verification = casequal.check(scenario, design)
    status = "verified" if verification.holds else "unverified"
    case = Case(scenario, design, verification)
    return Result(status, (case,), 0.75 * design.cost, Options(), versions={"casadi": "3.7.0"})


def one_tank(name="dairy", source="E", tank="T", sink="O", pollutant="COD", ceiling=300, **rules):
    """30 m3/h for 4 h of 12 leave a 100 m3 tank with a 20 m3 heel at a steady 10 m3/h."""
    batches = [
        {"start": 0, "end": 2, "flow": 30, "quality": {pollutant: 100}},
        {"start": 2, "end": 4, "flow": 30, "quality": {pollutant: 300}},
    ]
    limits = {"quality": {pollutant: {"max": ceiling}}, "load": {pollutant: {"max": 3}}}
    scenario = casequal.Scenario(
        name=name,
        cycle=12,
        tanks={tank: {"min_volume": 20, **rules}},
        sources={source: {"batches": batches}},
        sinks={sink: {"flow": {"min": 9, "max": 11}, **limits}},
    )
    flows = {(source, tank): [30, 30, 0], (tank, sink): [10, 10, 10]}
    result = result_of(scenario, {tank: (100, 20)}, [0, 2, 4, 12], flows)
    prices = {f"sinks.{sink}.flow.max": -0.5, f"tanks.{tank}.min_volume": 0.1}
    return replace(result, cases=(replace(result.cases[0], shadow_prices=prices),))


def series(intervals):
    """Quarter-hourly flows with one spike, evened out by one tank."""
    times = np.arange(intervals + 1) / 4
    flow = (
        100
        + 40 * np.sin(times[:-1] * np.pi / 12)
        + np.random.default_rng(0).normal(0, 5, intervals)
    )
    flow[intervals // 3] = 400
    batches = [
        {"start": start, "end": start + 0.25, "flow": value}
        for start, value in zip(times.tolist(), flow.tolist(), strict=False)
    ]
    scenario = casequal.Scenario(
        name="series",
        cycle=times[-1].item(),
        tanks={"T": {}},
        sources={"E": {"batches": batches}},
        sinks={"O": {"flow": {"min": 90, "max": 110}}},
    )
    held = np.cumsum([0, *(flow - flow.mean()) / 4])
    flows = {("E", "T"): flow, ("T", "O"): np.full(intervals, flow.mean())}
    return result_of(scenario, {"T": (np.ptp(held), -held.min())}, times, flows)


class Parsed(HTMLParser):
    """A page's tags, its text and its tables' rows."""

    def __init__(self, html):
        super().__init__()
        self.tags, self.attributes, self.texts, self.rows = [], [], [], []
        self._open = None
        self.feed(html)
        self.text = "\n".join(self.texts)

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)
        self.attributes += attrs
        self._open = tag
        if tag == "tr":
            self.rows.append([])
        elif tag in ("td", "th"):
            self.rows[-1].append("")

    def handle_endtag(self, tag):
        self._open = None

    def handle_data(self, data):
        if self._open in ("td", "th"):
            self.rows[-1][-1] += data
        if self._open != "style" and data.strip():
            self.texts.append(data.strip())


@pytest.fixture(scope="session")
def build():
    return one_tank


@pytest.fixture(scope="session")
def by_hand():
    return result_of


@pytest.fixture(scope="session")
def long_series():
    return series


@pytest.fixture(scope="session")
def parse():
    return Parsed


@pytest.fixture(scope="session")
def verified():
    return one_tank()


@pytest.fixture(scope="session")
def unverified():
    result = one_tank(ceiling=150)
    case = result.cases[0]
    profile = case.verification.profile
    modelled = replace(profile, sink_quality=np.full_like(profile.sink_quality, 140))
    return replace(result, cases=(replace(case, discretized=modelled),))


@pytest.fixture(scope="session")
def awkward():
    return one_tank(**AWKWARD)


@pytest.fixture(scope="session")
def names():
    return AWKWARD


@pytest.fixture(scope="session")
def two_cases():
    summer, winter = one_tank("summer"), one_tank("winter", pollutant="SS")
    cases = (
        replace(summer.cases[0], governs=False, cost_alone=summer.cost / 1.25),
        replace(winter.cases[0], cost_alone=summer.cost),
    )
    return replace(summer, cases=cases)


@pytest.fixture(scope="session")
def no_design(verified):
    return lambda status: Result(
        status, (Case(verified.scenario),), None, Options(), notes=("The cause is this.",)
    )
