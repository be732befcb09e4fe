"""The folders keep their order, and all of them are installed."""

import ast
import os
import shutil
import subprocess
import sys
import tomllib
from collections import Counter
from graphlib import TopologicalSorter
from pathlib import Path

import grimp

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


SOURCES = [
    path for folder in SETUP["package-dir"].values() for path in (ROOT / folder).rglob("*.py")
]


def test_no_folder_is_a_heap():
    assert max(Counter(path.parent for path in SOURCES).values()) <= 15


def test_no_class_name_stands_twice():
    nodes = (node for path in SOURCES for node in ast.walk(ast.parse(path.read_text())))
    names = Counter(node.name for node in nodes if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []


def test_no_files_import_each_other_in_a_circle():
    """A package only names its public parts, and loads them when they are asked for."""
    graph = grimp.build_graph("riskbeam", cache_dir=None)
    files = {name for name in graph.modules if not graph.find_children(name)}
    imports = {name: graph.find_modules_directly_imported_by(name) & files for name in files}
    assert len(list(TopologicalSorter(imports).static_order())) > 150
