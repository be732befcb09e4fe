import atexit
import gc
import os
import shutil
import tempfile

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
if "PYTEST_XDIST_WORKER" not in os.environ:  # which inherits it
    os.environ["XDG_CACHE_HOME"] = tempfile.mkdtemp(prefix="riskbeam-tests-")
    atexit.register(shutil.rmtree, os.environ["XDG_CACHE_HOME"], ignore_errors=True)

import pytest
from hypothesis import settings

import riskbeam.simulate
from riskbeam.settings.toml_files import parse_value
from support import CELL, succeeds, write_town

gc.set_threshold(100_000)  # as the command line does
settings.register_profile("seeded", derandomize=True, database=None, deadline=None, max_examples=40)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def town(tmp_path):
    """An experiment file, beside its scene, for a test to change."""
    return write_town(tmp_path)


@pytest.fixture(scope="session")
def town_run(tmp_path_factory):
    """The experiment file and the results of one whole run. Not to be changed."""
    site = write_town(tmp_path_factory.mktemp("town"))
    succeeds("run", site, "--out", site.parent / "out")
    return site, site.parent / "out"


@pytest.fixture(scope="session")
def cell_run(tmp_path_factory):
    """The experiment file, and the `Results` of a whole run with `CELL`. Not to be changed."""
    site = write_town(tmp_path_factory.mktemp("cell"))
    settings = {key: parse_value(text) for key, text in (each.split("=") for each in CELL.split())}
    return site, riskbeam.run(site, site.parent / "out", settings)


@pytest.fixture(scope="session")
def munich(tmp_path_factory):
    out = tmp_path_factory.mktemp("munich")
    small = "samples.calibration=2000 samples.test=600 model.draws=4 risk.bound=betting"
    succeeds("calibrate", "--out", out, "--set", small, "--require-certified")
    return out
