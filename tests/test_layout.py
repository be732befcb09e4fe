"""The folders keep their order, and all of them are installed."""

import os
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

from support import ROOT

SETUP = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]


def test_every_source_folder_is_a_package_of_the_wheel():
    found = {
        ".".join([package, *path.parent.relative_to(ROOT / folder).parts])
        for package, folder in SETUP["package-dir"].items()
        for path in (ROOT / folder).rglob("*.py")
    }
    assert found == set(SETUP["packages"])


def test_planted_imports_break_their_contracts():
    for package, folder in SETUP["package-dir"].items():
        cache = shutil.ignore_patterns("__pycache__")
        shutil.copytree(ROOT / folder, package.replace(".", "/"), ignore=cache)
    for file, module in {
        "store/folder.py": "riskbeam.analysis.report.wording",
        "calibration/oce/risks/measures.py": "riskbeam.settings",
        "simulate/engine/fields/evaluation.py": "h5py",
        "calibration/stage.py": "riskbeam.simulate.stage",
        "analysis/figures/maps.py": "mitsuba",
    }.items():
        with Path("riskbeam", file).open("a") as source:
            source.write(f"import {module}\n")
    linter = Path(sys.executable).with_name("lint-imports")
    run = subprocess.run(
        [linter, "--no-cache", "--config", ROOT / "pyproject.toml"],
        env=os.environ | {"PYTHONPATH": "."},
        capture_output=True,
        text=True,
    )
    assert run.returncode == 1 and "0 kept, 5 broken" in run.stdout
