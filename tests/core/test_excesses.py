"""Small files that would cost a parser minutes or gigabytes."""

import pytest
import tomli_w
from plants import pulse
from pydantic import ValidationError

import casequal as cq

PLANT = tomli_w.dumps(pulse().to_dict())
MANY = 40_000


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("# first\n" + "a." * MANY + "a = 1", "line 2: a key has more than 16 dotted parts"),
        ("[" + "'a' . \"b\"." * MANY + "a]", "more than 16 dotted parts"),
        ("x = { s = '#', " + "a." * MANY + "a = 1 }", "more than 16 dotted parts"),
        ("x = " + "[" * MANY, "nested too deeply"),
        ("x = " + "{a=" * MANY, "nested too deeply"),
        ("cycle = 0x" + "f" * MANY, "more than 1,000 characters"),
        ("cycle = 1." + "1" * MANY, "more than 1,000 characters"),
        (f"'{'k' * MANY}' = 1", "kkk...kkk.*unknown key"),
        (PLANT + "".join(f"[tanks.X{n}]\n" for n in range(20)), "has 21 entries, above .* 20"),
    ],
    ids=range(9),
)
def test_a_scenario_past_a_limit_gets_one_short_message(tmp_path, text, message):
    (tmp_path / "p.toml").write_text(text)
    with pytest.raises(cq.InputError, match=message) as refusal:
        cq.load(tmp_path / "p.toml")
    assert len(str(refusal.value)) < 500


@pytest.mark.parametrize("quotes", ['"', "'", '"""', "'''"])
def test_dots_in_text_and_comments_are_no_key(tmp_path, quotes):
    name, rest = "a." * 40, PLANT.partition("\n")[2]
    (tmp_path / "p.toml").write_text(f"name = {quotes}{name}{quotes} # {name}{'-' * 2000}\n{rest}")
    assert cq.load(tmp_path / "p.toml").name == name


@pytest.mark.parametrize(
    ("text", "message"),
    [("[" * MANY, "nested too deeply"), (f'{{"times": [{"9" * MANY}]}}', "times.0: inf is not")],
    ids=range(2),
)
def test_so_does_a_json_design(tmp_path, text, message):
    (tmp_path / "d.json").write_text(text)
    with pytest.raises(cq.InputError, match=message):
        cq.check(pulse(), tmp_path / "d.json")


@pytest.mark.parametrize(
    "faults", [{"pipes": {"forbidden": [1] * 9}}, {"tanks": dict.fromkeys("abcdefghi", 1)}]
)
def test_validation_stops_at_the_first_fault_of_a_list_or_table(faults):
    with pytest.raises(ValidationError) as caught:
        cq.Scenario.model_validate(pulse().to_dict() | faults)
    assert caught.value.error_count() == 1


def test_too_many_batches_are_refused_before_they_are_parsed(tmp_path):
    batches = "{start = 0, end = 1, flow = 1},\n" * 600_001
    (tmp_path / "p.toml").write_text(f"this is no TOML\nsources.S.batches = [{batches}]")
    with pytest.raises(cq.InputError, match="sources: more than 600,000 batches"):
        cq.load(tmp_path / "p.toml")
