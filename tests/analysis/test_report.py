"""The pages in a real browser, with no network. Expected values come from their tables."""

import io
import os
import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib import colormaps
from PIL import Image
from playwright.sync_api import sync_playwright

import riskbeam
from support import TOWN, record, succeeds, sweep_csv, sweep_rows, write_scene, write_town

BROWSER = os.environ.get("RISKBEAM_BROWSER") or shutil.which("chromium")
MARKUP = "<img src=x onerror=alert(1)>"
NAMES = ["<script>", "</script><b>$x$"]
CELLS = "name,x,y,height,azimuth,tilt,power (W)\n{},-40,1,14,80,8,10\n{},55,-12,20,290,5,10\n"
NETWORK = {
    "scene.origin": [61.5, 10.9],
    "users.x": [-60, 80],
    "users.y": [-50, 46],
    "beams.count": 8,
    "link.bandwidth_hz": 20e6,
    "tracing.diffraction": False,
    "tracing.rays": 100_000,
}

pytestmark = [
    pytest.mark.skipif(not BROWSER, reason="needs chromium on the PATH, or in RISKBEAM_BROWSER"),
    pytest.mark.filterwarnings("ignore::UserWarning"),
]


@pytest.fixture(scope="module")
def browser():
    quiet = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=BROWSER, args=quiet)


@pytest.fixture
def opened(browser):
    """Opens a page. Afterwards, none may have asked for anything, or have had an error."""
    contexts, asked, errors = [], [], []

    def open_page(path, **options):
        options = {"viewport": {"width": 1100, "height": 900}} | options
        contexts.append(browser.new_context(offline=True, **options))
        page = contexts[-1].new_page()
        page.on("request", lambda request: asked.append(request.url))
        page.on("pageerror", errors.append)
        page.on("dialog", errors.append)
        page.on("console", lambda line: line.type == "error" and errors.append(line.text))
        page.goto(Path(path).resolve().as_uri())
        return Reader(page) if options.get("java_script_enabled", True) else page

    yield open_page
    for each in contexts:
        each.close()
    assert asked and all(url.startswith(("file:", "data:")) for url in asked) and not errors


class Reader:
    """Knows of the map only what it shows. Screen points count from its middle."""

    def __init__(self, page):
        self.page = page
        page.wait_for_selector("#map:not([aria-busy])")

    def _screen(self, right, down):
        (element := self.page.locator("#map")).scroll_into_view_if_needed()
        box = element.bounding_box()
        return round(box["x"] + box["width"] / 2 + right), round(
            box["y"] + box["height"] / 2 + down
        )

    def settle(self):
        self.page.evaluate("new Promise(k => requestAnimationFrame(() => setTimeout(k, 60)))")

    def at(self, right, down):
        self.page.mouse.move(*self._screen(right, down), steps=2)
        self.settle()
        return self.page.get_by_role("status").inner_text()

    def place(self, right, down):
        return place_in(self.at(right, down))

    def find(self, x, y):
        """The screen point of a place."""
        one, other = self.place(-100, 100), self.place(100, -100)
        point = np.array([-100, 100]) + (np.array([x, y]) - one) / (other - one) * [200, -200]
        if "No value here" in (status := self.at(*point)):  # so this is the pointer's own place
            point += (np.array([x, y]) - place_in(status)) / (other - one) * [200, -200]
        return point.tolist()

    def colour(self, right, down):
        x, y = self._screen(right, down)
        png = self.page.screenshot(clip={"x": x, "y": y, "width": 1, "height": 1})
        return np.array(Image.open(io.BytesIO(png)).convert("RGB")).ravel() / 255

    def drag(self, right, down):
        self.at(0, 0)
        self.page.mouse.down()
        self.page.mouse.move(*self._screen(right, down), steps=8)
        self.page.mouse.up()

    def show(self, layer):
        self.page.get_by_label(layer, exact=True).check()
        self.settle()


def place_in(status):
    return np.array(re.search(r"x = (\S+) m, y = (\S+) m", status).groups(), float)


def row_at(table, status):
    (row,) = table[np.hypot(*(table[["x", "y"]] - place_in(status)).values.T) < 0.01].itertuples()
    return row


@pytest.fixture(scope="module")
def network(tmp_path_factory):
    folder = tmp_path_factory.mktemp("network")
    (folder / "cells.csv").write_text(CELLS.format(*NAMES))
    return write_town(folder), NETWORK | {"network.cells": str(folder / "cells.csv")}


@pytest.fixture(scope="module")
def coverage(network):
    site, settings = network
    found = riskbeam.run_coverage(site, None, site.parent / "out", settings, spacing=2)
    return found.report, pd.read_csv(found.path)


def test_the_map_pans_zooms_switches_layers_and_reads_the_tables_values(coverage, opened):
    reader, table = opened(coverage[0]), coverage[1]

    def check(right, down, column, palette, limits):
        row = row_at(table, status := reader.at(right, down))
        assert f"RSRP: {row.rsrp_dbm:.2f} dBm" in status and f"SINR: {row.sinr_db:.2f} dB" in status
        assert f"Best cell: {row.best_cell}" in status and f"Best beam: {row.beams}" in status
        degrees = np.array(re.search(r"\((\S+)°, (\S+)°\)", status).groups(), float)
        assert degrees == pytest.approx([row.latitude, row.longitude], abs=6e-6)
        shade = colormaps[palette](np.interp(getattr(row, column), limits, (0, 1)))
        assert reader.colour(right, down) == pytest.approx(shade[:3], abs=0.02)
        return row

    def centre_of(x, y):
        """Of the pixel itself, so that its neighbour's colour is not read."""
        point = np.array(reader.find(x, y))
        for axis in np.eye(2):
            status = reader.at(*point)
            same = [k for k in range(-14, 15, 2) if reader.at(*(point + k * axis)) == status]
            point += np.mean(same) * axis
        return point

    point = centre_of(-31, -31)
    first = check(*point, "rsrp_dbm", "viridis", (-130, -50))
    reader.show("SINR (dB)")
    assert check(*point, "sinr_db", "magma", (-10, 40)) == first
    assert reader.page.locator(".map-legend:visible").inner_text().startswith("SINR (dB)")
    assert "A building, about 18 m high" in reader.at(*reader.find(0, 22))

    reader.drag(120, -80)
    assert check(*(point + np.array([120, -80])), "sinr_db", "magma", (-10, 40)) == first
    assert np.hypot(*(reader.place(*point) - [first.x, first.y])) > 20

    def width():
        return reader.place(100, 0)[0] - reader.place(-100, 0)[0]

    before = width()
    reader.page.mouse.wheel(0, -400)
    assert width() < 0.8 * before

    reader.show(f"RSRP of {NAMES[1]} (dBm)")
    own = table[f"rsrp_dbm_{NAMES[1]}"][
        row_at(table, status := reader.at(*reader.find(-19, -13))).Index
    ]
    assert f"RSRP of {NAMES[1]}: {own:.2f} dBm" in status


def test_a_cell_named_script_is_shown_as_text(coverage, opened):
    reader = opened(coverage[0])
    reader.show("Best cell")
    assert reader.page.locator(".kind:visible").all_inner_texts() == NAMES
    assert reader.page.get_by_role("cell", name="<script>", exact=True).is_visible()
    status = reader.at(*reader.find(-40, 1))
    assert "Cell <script>, bearing 80°" in status
    assert "Best cell: <script>" in reader.at(*reader.find(-20, 5))
    assert reader.page.locator("script").count() == 4 and not reader.page.locator("b").count()


def test_without_scripts_the_fixed_figures_remain(coverage, opened):
    page = opened(coverage[0], java_script_enabled=False)
    assert all(page.locator(f"#coverage_{k}").is_visible() for k in ("rsrp", "sinr", "best_cell"))
    assert page.locator("#map-missing").is_visible() and page.locator("#map").is_hidden()


@pytest.mark.slow
def test_a_grid_too_fine_for_the_page_and_listed_rows_still_read_as_the_table(
    network, opened, monkeypatch
):
    monkeypatch.setattr("riskbeam.analysis.coverage.figures.draw", lambda *_: {})
    monkeypatch.setattr("riskbeam.analysis.coverage.layers.MOST_PIXELS", 500)
    monkeypatch.setattr("riskbeam.pipeline.coverage.stages.BLOCK_VALUES", 3330)
    site, settings = network
    rows = np.random.default_rng(0).uniform((-35, -14), (50, 12), (1200, 2)).round(2)
    for positions, spacing, told in ((None, 2, "in 3 each way."), (rows, None, "in 3.")):
        found = riskbeam.run_coverage(site, positions, "out", settings, spacing=spacing)
        reader, table = opened(found.report), pd.read_csv(found.path)
        assert told in reader.page.locator(".map-legend:visible").inner_text()
        for x, y in rows[[0, 600, 1197]]:
            row = row_at(table, status := reader.at(*reader.find(x, y)))
            assert f"RSRP: {row.rsrp_dbm:.2f} dBm" in status


@pytest.mark.slow
def test_a_row_far_off_the_scene_leaves_the_view_alone_and_rows_at_one_place_are_counted(
    network, opened
):
    rows = [[0, 0, 1.5], [0, 0, 6], [20, 5, 1.5], [9e4, 0, np.nan]]
    pd.DataFrame(rows, columns=[*"xyz"])[:3].to_csv("floors.csv", index=False)
    reader = opened(riskbeam.run_coverage(network[0], "floors.csv", "out", network[1]).report)
    assert "one of 2 rows there" in reader.at(*reader.find(0, 0))
    assert "rows there" not in reader.at(*reader.find(20, 5))
    found = riskbeam.run_coverage(network[0], np.array(rows)[1:, :2], "out", network[1])
    reader = opened(found.report)
    assert reader.place(300, 0)[0] - reader.place(-300, 0)[0] < 200


@pytest.mark.slow
def test_a_report_leads_with_its_verdict_grounds_and_map_and_fits_a_phone(town, tmp_path, opened):
    name = MARKUP.replace("<", "&lt;")
    write_scene(tmp_path / "town.xml", [*TOWN[:3], (name, TOWN[3][1])])
    succeeds("run", town, "--out", "out", "--set", "risk.target=0.01 beams.shortlist=2")
    assert not record("out/certificate.json")["certified"]
    page = opened("out/report.html", viewport={"width": 360, "height": 800}).page
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    page = (reader := opened("out/report.html")).page
    assert page.inner_text("#verdict").startswith("Not certified: the lowest bound")
    assert page.locator("h2").all_inner_texts()[:2] == ["What this rests on", "The map"]
    drawn = dict(page.evaluate("[...document.images].map(i => [i.id, i.naturalWidth > 500])"))
    assert all(drawn.values()) and {"site", "violin", "beam", "upper_bound"} <= set(drawn)
    assert "line_of_sight" not in drawn and Path("out/figures/line_of_sight.png").exists()
    assert MARKUP in (text := page.inner_text("main"))
    assert not re.search(r"(?<![._])\b(reserve|redraw|certified rule)", text)
    assert "This map is not certified." in text
    beam_map = riskbeam.open_beam_map("out", allow_uncertified=True)
    for x, y in ((8, -8), (20, 0), (33, 10)):
        status = reader.at(*reader.find(x, y))
        beams = ", ".join(f"beam {k}" for k in beam_map.shortlist([place_in(status)])[0] if k >= 0)
        assert status.endswith(f"Beam map: {beams}")


@pytest.mark.slow
def test_a_drive_tests_map_has_its_rows_its_station_and_its_own_beam_numbers(opened, monkeypatch):
    monkeypatch.setattr("riskbeam.analysis.stage.figure_bytes", lambda *_: {})
    rows = sweep_rows(400)
    Path("sweeps.csv").write_text(sweep_csv(rows, "x,y,beam_11,beam_12,beam_13,beam_14"))
    settings = {"base_station.position": [20, -15, 9], "analysis.redraws": 3}
    reader = opened(riskbeam.run_measured("sweeps.csv", "out", settings).report)
    assert reader.at(*reader.find(20, -15)).endswith("The base station, at z = 9.0 m")
    reader.show("Chosen beam")
    east = [reader.at(*reader.find(36, y)) for y in range(4, 40, 6)]
    assert {beam for each in east for beam in re.findall(r"Chosen beam: (\d+)", each)} == {"14"}
    reader.show("Best measured beam")
    table = pd.DataFrame(rows[:, :2], columns=["x", "y"]).assign(best=11 + rows[:, 2:].argmax(1))
    seen = [k for k in (reader.at(*reader.find(*xy)) for xy in rows[:8, :2]) if "Best" in k]
    assert seen and all(f"beam: {row_at(table, k).best} " in k for k in seen)


@pytest.mark.slow
def test_an_acceptance_has_its_spots_on_the_map(network, opened):
    site, settings = network
    terms = {"acceptance.rsrp_dbm": -100, "acceptance.radius": 0.1, "acceptance.share": 0.5}
    spots = riskbeam.run_survey(site, 9, out="out", settings=settings | terms).spots
    log = pd.DataFrame(spots, columns=["x", "y"]).assign(
        name=NAMES[0], RSRP=-91.25 - 2 * np.arange(9)
    )
    log[:8].to_csv("walk.csv", index=False)
    riskbeam.run_accept("out", "walk.csv")
    reader = opened("out/acceptance.html")
    assert "no. 1, passed, cell <script> · RSRP: -91.25 dBm" in reader.at(*reader.find(*spots[0]))
    assert "no. 7, failed, cell <script> · RSRP: -103.25 dBm" in reader.at(*reader.find(*spots[6]))
    assert "no. 9, missed" in reader.at(*reader.find(*spots[8]))


@pytest.mark.slow
def test_a_twins_pages_show_the_measured_points(network, coverage, opened):
    site, settings = network
    rows = coverage[1].dropna().sample(60, random_state=0)
    walk = rows[["x", "y"]].assign(name=rows.best_cell, RSRP=rows.rsrp_dbm - 7)
    walk.to_csv("walk.csv", index=False)
    fit = riskbeam.run_fit(
        site, "walk.csv", "twin", settings | {"tracing.diffuse_reflection": False}
    )
    reader = opened(fit.report)
    for row in walk[:4].itertuples():
        status = reader.at(*reader.find(row.x, row.y))
        assert f"Measured RSRP: {row.RSRP:.2f} dBm" in status and row.name in status
    found = riskbeam.run_coverage(fit.twin, out="map", spacing=4)
    reader, table = opened(found.report), pd.read_csv(found.path)
    assert reader.page.get_by_label("Measured points").is_checked()
    row = row_at(table, status := reader.at(*reader.find(-30, -30)))
    margin = table[f"high_dbm_{row.best_cell}"][row.Index] - row.rsrp_dbm
    assert float(re.search(r"Margin: (\S+) dB", status)[1]) == pytest.approx(margin, abs=0.06)
