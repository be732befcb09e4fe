"""What holds for every figure, checked on the figures themselves as they are saved."""

import itertools
import shutil
from pathlib import Path

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import PathCollection
from matplotlib.figure import Figure

import riskbeam
from riskbeam.plotting import scales
from support import CELL, succeeds, sweep_csv

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture
def drawn(monkeypatch):
    """The figures that a test draws. They are laid out, but not rendered."""
    figures = []

    def keep(figure, _, format, **__):
        figures.extend([figure] * (format == "png"))

    monkeypatch.setattr(Figure, "savefig", keep)
    monkeypatch.setattr("riskbeam.plotting.forks._may_fork", lambda: False)
    monkeypatch.setattr("riskbeam.analysis.stage.cached_files", lambda *_: {})
    return figures


def faults(figure):
    renderer = FigureCanvasAgg(figure).get_renderer()
    figure.draw_without_rendering()
    for axes in figure.axes:
        for axis in (axes.xaxis, axes.yaxis):
            if axis.get_scale() != "linear" and axis.get_label_text():
                yield from [axis.get_label_text()] * ("log scale" not in axis.get_label_text())
            low, high = sorted(axis.get_view_interval())
            ticks = zip(axis.get_ticklocs(), axis.get_ticklabels(), strict=False)
            boxes = [k.get_window_extent(renderer) for at, k in ticks if low <= at <= high]
            yield from ("ticks" for a, b in itertools.pairwise(boxes) if a.padded(1).overlaps(b))
        for text, line in itertools.product(() if axes.images else axes.texts, axes.lines):
            path = line.get_transform().transform_path(line.get_path())
            if text.get_text() and path.intersects_bbox(text.get_window_extent(renderer), False):
                yield text.get_text()


@pytest.mark.parametrize("run", ["town_run", "cell_run"])
@pytest.mark.slow
def test_no_label_touches_a_curve_or_another_and_every_log_axis_says_so(run, request):
    site, found = request.getfixturevalue(run)
    shutil.copytree(getattr(found, "path", found), "out")
    drawn = request.getfixturevalue("drawn")
    succeeds(
        "run", site, "--out", "out", "--set", f"{CELL * (run == 'cell_run')} analysis.redraws=5"
    )
    assert len(drawn) >= 8 and [fault for each in drawn for fault in faults(each)] == []
    assert any(axes.get_yscale() == "log" for each in drawn for axes in each.axes)


@pytest.mark.slow
def test_a_line_joins_numbers_and_no_categories(town_run, drawn):
    shutil.copytree(town_run[1], "results/site")
    succeeds("sweep", town_run[0], "risk.bound", "betting", "hoeffding")
    succeeds("sweep", town_run[0], "risk.delta", "0.001", "0.1")
    words, numbers = (
        [k.get_linestyle() for k in f.axes[0].lines if k.get_marker() != "None"] for f in drawn
    )
    assert set(words) == {"None"} and len(numbers) == len(words) and "None" not in numbers
    assert "log scale" in drawn[1].axes[0].get_xlabel()


def test_no_palette_has_two_meanings():
    fixed = {k: v for k, v in vars(scales).items() if isinstance(v, scales.Scale)}
    del fixed["CAPACITY_GAP"]  # a loss, as LOSS_DB is
    every = [*fixed.values(), scales.of_risk(1, True), scales.of_beams(np.arange(4))]
    assert len({each.palette.removesuffix("_r") for each in every}) == len(every) > 10


def dots(figure):
    return [k for k in figure.axes[0].collections if isinstance(k, PathCollection)]


def test_four_positions_are_four_large_dots_in_view(town, drawn):
    positions = np.array([[-30, -8], [0, 0], [30, 5], [55, 12]])
    riskbeam.run_channels(town, positions, "channels")
    riskbeam.run_coverage(town, positions, "coverage", {"tracing.diffraction": False})
    for figure in drawn[:6]:
        shown = np.vstack([each.get_offsets() for each in dots(figure)])
        assert np.abs(np.sort(np.asarray(shown), axis=0) - positions).max() < 2
        assert all(figure.axes[0].viewLim.contains(*each) for each in shown)
        assert min(each.get_sizes()[0] for each in dots(figure)) > 25  # 5 points across


def test_every_map_of_a_drive_test_has_the_scenes_buildings_and_station(town, drawn, tmp_path):
    random = np.random.default_rng(0)
    rows = np.hstack(
        [random.uniform((5, -10), (90, 12), (200, 2)), random.normal(-80, 5, (200, 8))]
    )
    header = "x,y," + ",".join(f"beam_{k}" for k in range(8))
    (tmp_path / "sweeps.csv").write_text(sweep_csv(rows.round(2), header))
    settings = {"beams.count": 8, "samples.training": 200}
    riskbeam.run_measured("sweeps.csv", "out", settings, scene=town)
    maps = [each.axes[0] for each in drawn if each.axes[0].get_xlabel().endswith("x (m)")]
    assert len(maps) >= 5
    for axes in maps:
        assert (
            axes.viewLim.contains(-40, 1) and "base station" in axes.get_legend_handles_labels()[1]
        )
        buildings = next(each for each in axes.images if each.get_array().shape == (400, 400))
        assert buildings.get_array().max() == pytest.approx(18) and buildings.get_extent()[1] > 89


@pytest.mark.slow
def test_the_papers_first_figure_shows_in_the_report_of_its_experiment(munich):
    shutil.copytree(munich, "out")
    small = "samples.calibration=2000 samples.test=600 model.draws=4 analysis.redraws=3"
    succeeds("figures", "--out", "out", "--set", small)
    assert '<img id="line_of_sight"' in Path("out/report.html").read_text()
