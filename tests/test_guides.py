"""Each guide, as it is written and at its full size, in an installed clone."""

import re
import shlex
import subprocess
from pathlib import Path

import pandas as pd
import pytest

import riskbeam
from support import ROOT, record

pytestmark = pytest.mark.slow


def is_among(line, told):
    """A measured number may differ in its last digit, and a fitted angle by 5 degrees."""
    number = r"(-?\d+\.\d+|-?\d+(?=%| dB| degrees))"
    parts = re.split(number, line)
    slack = [
        10.0 ** -len(k.partition(".")[2]) * (5 if "degrees" in line else 1.01) for k in parts[1::2]
    ]
    return any(
        all(
            abs(float(a) - float(b)) <= c
            for a, b, c in zip(k.groups(), parts[1::2], slack, strict=True)
        )
        for k in re.finditer(r"(-?[\d.]*\d)".join(map(re.escape, parts[::2])), told)
    )


def followed(guide):
    """What its `sh` and `python` blocks print, which must hold what its `text` blocks promise."""
    for name in (".venv", "examples", "scenes"):
        Path(name).symlink_to(ROOT / name)
    script, promised = (
        [f'make() {{ command make -o setup -f {shlex.quote(f"{ROOT}/Makefile")} "$@"; }}'],
        [],
    )
    page = (ROOT / "docs/guides" / guide).read_text()
    for language, block in re.findall(r"```(\w+)\n(.*?)```", page, re.DOTALL):
        if language == "text":
            promised += block.splitlines()
        else:
            script.append({"sh": block, "python": f"python - <<'END'\n{block}END"}[language])
    script.insert(0, "unset MAKEFLAGS FLAGS")  # of the `make test` around this
    run = subprocess.run(["bash", "-ec", "\n".join(script)], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    assert promised and "warning" not in run.stderr
    assert [line for line in promised if not is_among(line, run.stdout)] == []
    return run.stdout


def test_the_guide_to_the_paper():
    told = followed("paper.md")
    assert Path("results/munich/figures/violin.pdf").exists()
    plain, betting, stricter = (
        record(f"results/{name}/certificate.json") for name in ("munich", "betting", "stricter")
    )
    assert betting["upper_bound"] < plain["upper_bound"]
    assert stricter["certified"] and min(stricter["all_bounds"]["hoeffding"]) > 0.25
    assert re.findall(r"^  [269] +(yes|no) ", told, re.MULTILINE) == ["yes", "yes", "no"]


def test_the_guide_to_channels():
    followed("channels.md")
    with riskbeam.open_channels("results/channels/route") as file:
        assert file["path_count"][:].all()


def test_the_guide_to_a_network():
    followed("network.md")
    today, turned = pd.read_csv("results/practice/comparison/compare.csv").worst_rsrp_dbm
    assert turned - today == pytest.approx(5, abs=1.5)
    assert "acceptance: town<" in Path("results/practice/survey/acceptance.html").read_text()
