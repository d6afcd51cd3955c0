"""Small plants under a control law."""

from casequal.control.design import FeedbackDesign, Pump
from casequal.scenario.schema import Scenario


def batch(start, end, flow, **quality):
    return {"start": start, "end": end, "flow": flow, "quality": quality}


def plant(**changes):
    """A rinse line and a small strong stream: 46 m3 in 8 h, at a mean COD of 1000."""
    data = {
        "cycle": 8,
        "tanks": {"Main": {"min_volume": 2}, "Side": {"min_volume": 1}},
        "sources": {
            "Rinse": {"batches": [batch(0.5, 3, 12, COD=500), batch(5, 7, 6, COD=750)]},
            "Strong": {"batches": [batch(7.5, 0.5, 4, COD=5500)]},
        },
        "sinks": {"Out": {"flow": {"min": 3, "max": 9}, "quality": {"COD": {"max": 1500}}}},
    }
    return Scenario.parse(data | changes, "test")


def two_tanks(main=40.0, side=10.0, back=False):
    """The strong stream is dosed into the main tank, whose pump makes up a bypass."""
    pumps = [
        Pump("Main", "Out", 4.0, 9.0, {"Main": 0.15, "Side": -0.05}, makeup=True),
        Pump("Side", "Main", -0.2, 1.2, {"Side": 0.12}, {"Rinse": (0.06, 0.0)}),
    ]
    pumps += [Pump("Main", "Side", 0.1, 1.0)] * back
    routes = {"Rinse": ({"Main": 0.8, "Out": 0.2}, {"Main": 1.0}), "Strong": ({"Side": 1.0},)}
    return FeedbackDesign("feedback", {"Main": main, "Side": side}, routes, tuple(pumps), None)


def in_line(scenario, size, base, gain, most=100.0):
    routes = {name: ({"Main": 1.0},) * len(s.batches) for name, s in scenario.sources.items()}
    pump = Pump("Main", "Out", base, most, {"Main": gain})
    return FeedbackDesign("inline", {"Main": size}, routes, (pump,), None)
