"""Which acid a dosing stage takes, where the scenario does not say."""

from collections.abc import Iterable, Mapping

from casequal.plant.reagents import ACIDS, USUAL_ACID, Acid
from casequal.scenario.permit import Sink, stated_limits
from casequal.scenario.schema import Scenario


def acid_for(sink: Sink) -> Acid:
    """Return the acid to design with: the stated one, or else one whose ions are not limited."""
    if sink.neutralization and sink.neutralization.acid_product:
        return sink.neutralization.acid_product
    limited = {name for _, name, limits in stated_limits(sink) if name and limits.max is not None}
    counts = {acid: sum(it.adds(name) > 0 for name in limited) for acid, it in ACIDS.items()}
    return min(counts, key=counts.__getitem__)  # the usual one comes first, and so wins a tie


def as_dosed(scenario: Scenario, neutralizes: Iterable[str], acids: Mapping[str, Acid]) -> Scenario:
    """Return the scenario with a design's own acids, wherever it leaves the acid open.

    A design that names none doses the usual one.
    """
    sinks = dict(scenario.sinks)
    for name in set(neutralizes) & sinks.keys():
        sink, acid = sinks[name], acids.get(name, USUAL_ACID)
        if (stage := sink.neutralization) and not stage.acid_product and acid != acid_for(sink):
            stage = stage.model_copy(update={"acid_product": acid})
            sinks[name] = sink.model_copy(update={"neutralization": stage})
    return scenario if sinks == scenario.sinks else scenario.model_copy(update={"sinks": sinks})
