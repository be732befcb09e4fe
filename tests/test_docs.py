"""The manual's examples run, and its lists are complete."""

import re
import runpy
import shutil
import subprocess
import tomllib
from pathlib import Path

import pytest
import typer

import riskbeam
import riskbeam.calibration
import riskbeam.simulate
from maps import city, write_map
from riskbeam.cli.commands import app
from riskbeam.scenes.catalog import open_experiment
from riskbeam.settings import Settings
from support import (
    COMMAND,
    ROOT,
    SMALL,
    blocks,
    commands,
    lobe,
    record,
    succeeds,
    sweep_csv,
    sweep_rows,
    write_msi,
)

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]


@pytest.mark.parametrize("page", ["docs/api.md", "docs/measured.md"])
@pytest.mark.slow
def test_the_python_and_the_commands_of_a_page_run(page, munich):
    shutil.copytree(munich, "results/munich")
    Path("positions.csv").write_text("x,y\n50,95\n")
    rows = [[*row, k // 5] for k, row in enumerate(sweep_rows(400))]
    Path("sweeps.csv").write_text(sweep_csv(rows, "x,y,beam_0,beam_1,beam_2,beam_3,drive"))
    exec("\n".join(blocks(page, "python")), {})
    for arguments in commands(page):
        succeeds(*arguments, *["--set", "analysis.redraws=3"] * (arguments[0] != "select"))
    assert blocks(page, "python")


def test_the_readmes_three_lines_run(town, monkeypatch, capsys):
    """On the small town. `.ci/run` runs the README as it is written."""
    run = riskbeam.run
    monkeypatch.setattr(riskbeam, "run", lambda _, **named: run(town, **named, figures=False))
    exec(*blocks("README.md", "python"), {})
    stored = record("results/trial/certificate.json")
    assert stored["bound"] == "betting"
    assert capsys.readouterr().out.split()[:2] == [
        str(stored[k]) for k in ("upper_bound", "certified")
    ]


def test_the_page_on_the_monitor_runs(munich):
    shutil.copytree(munich, "results/munich")
    header = "x,y," + ",".join(f"beam_{k}" for k in range(64))
    Path("new.csv").write_text(sweep_csv([[50, 95, *range(-100, -36)]], header))
    exec("\n".join(blocks("docs/monitor.md", "python")), {})
    assert "In all: 1." in succeeds(*commands("docs/monitor.md")[0]).out


@pytest.mark.slow
def test_the_page_on_streaming_runs(monkeypatch):
    monkeypatch.setattr("riskbeam.pipeline.channel_stages.draw_maps", lambda *_: {})
    Path("positions.csv").write_text("x,y\n20,1\n")
    exec("\n".join(blocks("docs/streaming.md", "python")), {})
    for arguments in commands("docs/streaming.md"):
        succeeds(*arguments)
    assert Path("results/street/deepmimo/street_canyon/params.json").exists()


@pytest.mark.slow
def test_the_pages_on_networks_and_antennas_run(monkeypatch):
    monkeypatch.setattr("riskbeam.analysis.coverage.figures.draw", lambda *_: {})
    monkeypatch.setattr("riskbeam.pipeline.scene.figure_bytes", lambda *_: {})
    monkeypatch.setattr("riskbeam.pipeline.scene.path_gain_db", lambda *_: None)
    exec(*blocks("docs/network.md", "python"), {})
    write_map("campus.osm", city(40), origin=(36.0, -78.94))
    Path("cells.csv").write_text(*blocks("docs/network.md", "csv"))
    Path("walk.csv").write_text("latitude,longitude\n36.001,-78.941\n")
    quick = ("--set", "tracing.max_depth=0 users.x=[-99,0] users.y=[0,99]")
    for arguments in commands("docs/network.md")[:-1]:  # the benchmark runs the last
        assert "cells on" in succeeds(*arguments, *quick).out
    write_msi("panel.msi", lobe(65), lobe(8))
    Path("own.toml").write_text(*blocks("docs/antennas.md", "toml"))
    assert "panel.msi, 15 dBi" in succeeds("coverage", "own.toml", *quick).out
    Path("beams.csv").write_text(*blocks("docs/antennas.md", "csv"))
    assert len(open_experiment("munich", ["beams.patterns=beams.csv"]).codebook) == 2


@pytest.mark.slow
def test_the_page_on_twins_runs(monkeypatch):
    monkeypatch.setattr("riskbeam.analysis.coverage.figures.draw", lambda *_: {})
    monkeypatch.setattr("riskbeam.analysis.fit.figures.draw", lambda *_: {})
    Path("cells.csv").write_text(*blocks("docs/network.md", "csv"))
    Path("site.toml").write_text(
        'scene.file = "flat"\nnetwork.cells = "cells.csv"\nusers = { x = [0, 9], y = [0, 9] }\n'
        "tracing = { max_depth = 0, diffraction = false }"
    )
    header, row = blocks("docs/twin.md", "csv")[0].splitlines()
    rows = (row.replace("36.00102", f"{36.001 + k / 5000}") for k in range(12))
    Path("walk.csv").write_text("\n".join([header, *rows]))
    told = [succeeds(*arguments).out for arguments in commands("docs/twin.md")]
    assert "Used 24 readings" in told[0] and "what a twin predicts" in told[1]


@pytest.mark.slow
def test_the_walk_from_a_map_to_a_certificate_works(monkeypatch):
    monkeypatch.setattr("riskbeam.pipeline.scene.figure_bytes", lambda *_: {})
    write_map("campus.osm", city(40), origin=(36.0, -78.94))
    look, (_, *run), *_ = commands("docs/scenes.md")
    succeeds(*look)
    succeeds("calibrate", *run, "--set", SMALL)
    assert Path("results/campus/scene/campus.xml").exists()
    Path("own.toml").write_text(re.sub("terrain.*", "", blocks("docs/scenes.md", "toml")[0]))
    assert "40 buildings" in succeeds("scene", "own.toml").out


@pytest.mark.slow
def test_the_walk_from_an_export_to_a_certificate_works(town):
    town.with_name("town.xml").rename("export.xml")
    *_, look, run, named = commands("docs/scenes.md")
    assert "above users.ground" in succeeds(*named).out
    succeeds(*look)
    succeeds(*run, "--set", SMALL)
    assert record("results/export/certificate.json")["n"] == 600
    Path("own.toml").write_text(blocks("docs/scenes.md", "toml")[-1])
    assert "glass" in succeeds("scene", "own.toml").out


@pytest.mark.parametrize(
    "page", [f"docs/{k}.md" for k in ("cell", "commands", "reports", "results", "stronger")]
)
def test_the_long_commands_of_a_page_are_valid(page):
    assert commands(page)
    for name, *arguments in commands(page):
        given = typer.main.get_command(app).commands[name].make_context(name, arguments).params
        swept = [f"{given['key']}={value}" for value in given.get("values", ())]
        assert open_experiment(
            given.get("scene") or "munich", [*(given.get("overrides") or ()), *swept]
        )


def test_every_setting_and_public_name_is_in_the_manual():
    settings, api = ((ROOT / f"docs/{name}.md").read_text() for name in ("settings", "api"))
    assert [key for key in Settings().flat() if f"`{key}`" not in settings] == []
    public = [*riskbeam.__all__, *riskbeam.calibration.__all__, *riskbeam.simulate.__all__]
    assert [name for name in public if not re.search(rf"\b{name}\b", api)] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    assert all((page.parent / k).exists() for k in re.findall('src="(.*?)"', page.read_text()))
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [
                re.sub(r"[.']", "", each.lower()).replace(" ", "-") for each in headings
            ]


def test_the_version_is_stated_alike():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    assert succeeds("--version").out == f"riskbeam {project['version']}\n"


def test_the_classifier_example_certifies_and_its_bound_holds_on_new_cases():
    found = runpy.run_path(str(ROOT / "examples/classifier.py"))
    losses = sorted(found["cost"][found["y_new"], found["chosen"]], reverse=True)
    assert found["certificate"].certified
    assert (sum(losses[:13]) + 0.8 * losses[13]) / 13.8 < found["certificate"].upper_bound


@pytest.mark.slow
def test_a_bound_and_a_risk_measure_added_as_the_manual_says_give_a_report(town, town_run):
    """Each example goes at the end of the file that its first line names, in a copy of riskbeam."""
    shutil.copytree(Path(riskbeam.__file__).parent, "riskbeam")  # with its compiled kernels
    for block in blocks("docs/architecture.md", "python"):
        with Path("riskbeam", block.split()[1]).open("a") as source:
            source.write(block)
    shutil.copytree(town_run[1], "out")
    chosen = "risk.measure=tail_and_mean risk.bound=chebyshev risk.target=0.6"
    subprocess.run([*COMMAND, "run", town, "--out", "out", "--set", chosen], check=True)
    page, stored = Path("out/report.html").read_text(), record("out/certificate.json")
    assert "Chebyshev (the certificate)" in page and "tail and mean(0.2)" in page
    assert 'id="upper_bound"' in page and 'id="bound_against_n"' in page
    assert stored["risk"] == {"measure": "tail_and_mean", "alpha": 0.2}
    assert stored["upper_bound"] == min(stored["all_bounds"]["chebyshev"])
    assert stored["upper_bound"] > record("out/summary.json")["policies"]["oce"]["test_risk"]
