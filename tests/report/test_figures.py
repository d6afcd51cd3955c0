import subprocess
import sys
import warnings
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest

import casequal
from casequal.report.figures import check_figure_path, new_figure, plain, render, thinned
from casequal.report.overview import FIGURES


def lines(figure, title):
    (axes,) = [axes for axes in figure.axes if axes.get_title("left") == title]
    return [(line.get_label(), np.array(line.get_ydata())) for line in axes.lines]


def svg_texts(figure):
    root = ElementTree.fromstring(render(figure, "svg"))
    return [text.text.lstrip("\u200b") for text in root.iterfind(".//{*}text")]


@pytest.mark.parametrize(
    "name, magic", [("a.png", b"\x89PNG"), ("a.SVG", b"<?xml"), ("a.pdf", b"%PDF")]
)
def test_the_suffix_chooses_the_format_and_any_script_is_silent(awkward, tmp_path, name, magic):
    settings = dict(matplotlib.rcParams.copy())
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        casequal.plot(awkward, tmp_path / name)
    assert [path.name for path in tmp_path.iterdir()] == [name]
    assert (tmp_path / name).read_bytes().startswith(magic)
    assert dict(matplotlib.rcParams.copy()) == settings


def test_a_bad_suffix_is_refused(tmp_path):
    with pytest.raises(casequal.InputError, match=r"end it with \.png"):
        check_figure_path(tmp_path / "a.jpg")


def test_paths_are_checked_without_matplotlib_and_figures_drawn_without_pyplot():
    code = (
        "import sys; from casequal.report.figures import *; check_figure_path('a.png');"
        "assert 'matplotlib' not in sys.modules; new_figure()[0]._repr_png_();"
        "assert 'matplotlib.pyplot' not in sys.modules"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.parametrize("text", ["$x^2$", "_hidden", r"a\$b$", r"$\frac{", "<b>&amp;", "调节池"])
def test_labels_stay_literal(text):
    figure, (axes,) = new_figure()
    axes.plot([0, 1], label=plain(text))
    axes.set_title(plain(text))
    axes.legend()
    assert svg_texts(figure).count(text) == 2


def test_long_labels_keep_their_ends():
    first, second = (plain(f"{'long name ' * 15}{n}", 30) for n in (1, 2))
    assert len(first) == 30 and first != second


def test_thinning_keeps_every_extreme_and_gap():
    x = np.linspace(0, 1, 100_000)
    y = np.sin(900 * x)
    y[[123, 77_777]], y[50_000:52_000] = (9, -7), np.nan
    thin_x, thin_y = thinned(x, y)
    assert len(thin_x) <= 2400 and (np.diff(thin_x) > 0).all()
    assert (np.nanmax(thin_y), np.nanmin(thin_y)) == (9, -7)
    assert np.isnan(thin_y[(thin_x > 0.5) & (thin_x < 0.5199)]).all()


def test_the_overview_draws_the_values_and_limits_in_the_units_asked_for(verified):
    figure = casequal.plot(verified, units="us")
    flow, floor, ceiling = (y for _, y in lines(figure, "O: flow, gpm"))
    assert flow == pytest.approx(np.full(len(flow), 44.0287), rel=1e-5)
    assert [floor[0], ceiling[0]] == pytest.approx([39.6258, 48.4315], rel=1e-5)
    volume = lines(figure, "T: volume, gal")[0][1]
    assert [volume.min(), volume.max()] == pytest.approx([5283.44, 26417.2], rel=1e-5)
    assert [label for label, _ in lines(figure, "O: COD, mg/L")] == ["simulated", "limit"]


def test_an_unverified_design_shows_the_discretized_curve_and_the_breach(unverified):
    drawn = dict(lines(casequal.plot(unverified), "O: COD, mg/L"))
    assert set(drawn["discretized"]) == {140}
    assert drawn["breach"][0] == pytest.approx(drawn["simulated"].max(), rel=1e-4)


@pytest.mark.parametrize("what", FIGURES)
def test_every_figure_states_the_verdict(unverified, what):
    assert "dairy: unverified, cost 15.849" in svg_texts(casequal.plot(unverified, what=what))


def test_without_a_design_the_raw_water_is_drawn(no_design):
    result = no_design("infeasible")
    assert set(lines(casequal.plot(result), "flow, m³/h")[0][1]) == {0, 30}
    with pytest.raises(casequal.InputError, match="no design was found"):
        casequal.plot(result, what="network")


def test_the_governing_case_is_drawn_unless_another_is_named(two_cases):
    for case, name in ((None, "winter"), ("summer", "summer"), (1, "summer"), ("2", "winter")):
        figure = casequal.plot(two_cases, what="sources", case=case)
        assert figure.get_suptitle().startswith(name)
    with pytest.raises(casequal.InputError, match="did you mean 'winter'"):
        casequal.plot(two_cases, case="wintr")
