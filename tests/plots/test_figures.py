"""What the figures show, read back from Matplotlib's own objects."""

from dataclasses import dataclass, field
from types import SimpleNamespace
from xml.etree import ElementTree

import numpy as np
import pytest
from scipy import stats

from schemas.errors import InvalidInput
from services.draws import ArrayDraws, Draws, Quantity
from services.plots import catalog, paths, pool
from services.plots.painter import compose, paint
from services.plots.runs import run_labels
from services.plots.sketch import notice
from services.plots.source import Source
from tests.diagnostics.series import as_draws, autoregressive

CHAIN_PLOTS = catalog.plot_names("diagnose", None, 2, has_result=True)
NORMAL = autoregressive(0, 0.3, 2, 2000)


@dataclass
class Job:
    chains: Draws
    result: dict | None = None
    spec: SimpleNamespace = field(default_factory=lambda: SimpleNamespace(interval=0.95))

    def draws(self, run=0):
        return self.chains


def panels_of(plot, draws, *parameters):
    return compose(catalog.sketch(plot, Source(Job(draws), parameters))).axes


def texts(svg):
    return [each.text for each in ElementTree.fromstring(svg).iter("{http://www.w3.org/2000/svg}text")]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("plot", CHAIN_PLOTS)
def test_awkward_draws_and_names_are_drawn_as_they_are(plot):
    values = {
        "$a_{$": 1e9 + 1e-3 * NORMAL,
        "_<b>&\x01": 1e-20 * NORMAL,
        "stuck": np.ones_like(NORMAL) / 3,
        "名前": np.where(NORMAL > 2, np.inf, NORMAL),
    }
    written = " ".join(texts(paint(catalog.sketch(plot, Source(Job(as_draws(**values)))), "svg")))
    assert all(name in written for name in ("$a_{$", "_<b>&", "stuck", "名前"))


@pytest.mark.parametrize("length", [0, 1])
@pytest.mark.parametrize("plot", CHAIN_PLOTS)
def test_a_job_that_has_hardly_begun_has_a_figure(plot, length):
    draws = ArrayDraws([Quantity("a"), Quantity("b")], np.stack([NORMAL, -NORMAL])[..., : 3 + length], 3)
    figure = compose(catalog.sketch(plot, Source(Job(draws))))
    assert bool(figure.axes) == (length > 0 or plot == "trace")


def test_the_trace_marks_burn_in_and_keeps_a_single_spike_in_a_million_draws():
    values = np.zeros((1, 1, 1_000_100))
    values[0, 0, 123_457] = 50
    (axes,) = panels_of("trace", ArrayDraws([Quantity("x")], values, burn_in_length=100, thin=2))
    assert axes.get_xlim() == (-200, 2_000_000)
    assert (axes.patches[0].get_x(), axes.patches[0].get_width()) == (-200, 200)
    assert axes.collections[0].get_paths()[0].vertices[:, 1].max() == 50
    assert max(len(line.get_xdata()) for line in axes.lines) <= 1000


def test_running_means_and_cusums_use_every_draw(monkeypatch):
    monkeypatch.setattr(paths, "BLOCK_CELLS", 700)
    values = autoregressive(1, 0.5, 2, 2501)
    iterations, means = panels_of("cumulative_mean", as_draws(x=values))[0].lines[1].get_data()
    assert means == pytest.approx(np.cumsum(values[1])[iterations - 1] / iterations)
    iterations, sums = panels_of("cusum", as_draws(x=values + 1e6))[0].lines[2].get_data()
    assert sums[1:] == pytest.approx(np.cumsum(values[1] - values[1].mean())[iterations[1:] - 1], abs=1e-5)


@pytest.mark.parametrize("law", [stats.norm, stats.uniform, stats.t(2)])
def test_the_density_curve_is_the_density(law):
    (axes,) = panels_of("density", as_draws(x=law.rvs(size=(1, 50_000), random_state=0)))
    places, heights = axes.lines[1].get_data()
    assert heights == pytest.approx(law.pdf(places), abs=0.08 * heights.max())
    assert axes.lines[2].get_xdata() == pytest.approx(law.interval(0.95), rel=0.05, abs=0.005)


def test_a_discrete_parameter_gets_bars():
    (axes,) = panels_of("density", as_draws(["k"], k=np.tile([3, 3, 3, 5], (2, 50))))
    assert [(bar.get_center()[0], bar.get_height()) for bar in axes.patches] == [(3, 0.75), (5, 0.25)]


def test_ranks_show_a_chain_that_stands_apart():
    (axes,) = panels_of("rank", as_draws(x=NORMAL + np.array([[0], [100]])))
    assert axes.patches[0].get_data().values.tolist() == [2] * 10 + [0] * 10


def test_of_many_parameters_those_with_warnings_and_each_array_are_shown():
    names = [*(f"b[{i}]" for i in range(1, 500)), "tau"]
    draws = as_draws(**dict.fromkeys(names, NORMAL[:, :20]))
    source = Source(Job(draws, {"warnings": [{"code": "low_ess", "parameters": ["b[400]"]}]}))
    shown = source.shown(4)
    assert shown.names == ["b[1]", "b[2]", "b[400]", "tau"] and "4 of 500" in shown.note
    assert sum(len(axes.lines[0].get_xdata()) for axes in panels_of("forest", draws)) == 500


def test_a_forest_puts_like_sizes_on_one_axis_and_labels_every_row():
    near, far = panels_of("forest", as_draws(a=3.1 + NORMAL / 9, year=1890 + NORMAL, b=0.95 + NORMAL / 9))
    assert [each.get_text() for each in near.get_yticklabels()] == ["a", "b"]
    assert near.collections[0].get_segments()[0][:, 0] == pytest.approx(
        np.quantile(3.1 + NORMAL / 9, [0.025, 0.975])
    )
    assert [each.get_text() for each in far.get_yticklabels()] == ["year"]
    names = [f"u[{i}]" for i in range(1, 65)]
    (axes,) = panels_of("forest", as_draws(**dict.fromkeys(names, NORMAL[:, :50])))
    assert [each.get_text() for each in axes.get_yticklabels()] == names


@pytest.mark.parametrize("plot", CHAIN_PLOTS)
def test_nothing_falls_off_a_figure_as_narrow_as_a_journals_column(plot):
    draws = as_draws(first_parameter=NORMAL, second_parameter=-1000 * NORMAL[::-1], third=NORMAL**2)
    figure = compose(catalog.sketch(plot, Source(Job(draws))), inches=3.3)
    figure.draw_without_rendering()
    drawn = figure.get_tightbbox()
    assert figure.get_figwidth() == pytest.approx(3.3) and drawn.x0 > -0.01 and drawn.x1 < 3.31


def test_pairs_need_two_parameters():
    with pytest.raises(InvalidInput, match="two parameters"):
        panels_of("pairs", as_draws(a=NORMAL, b=NORMAL), "a")


def test_runs_are_labelled_by_what_sets_them_apart():
    walk = {"type": "random_walk", "space": "natural"}
    proposals = [walk | {"scale": 0.5}, walk | {"scale": "auto"}, {"type": "slice"}]
    assert run_labels([{"proposal": each, "init": None} for each in proposals]) == [
        "random_walk, scale 0.5",
        "random_walk, scale auto",
        "slice",
    ]


def test_a_painter_that_died_is_replaced():
    painter = pool.Painter()
    first = painter.paint(notice("text"), "png")
    painter._process.kill()
    assert painter.paint(notice("text"), "png") == first == paint(notice("text"), "png")
    painter._process.stdin.close()
    assert painter._process.wait(30) == 0
