"""Each guide, as it is written and at its full size, in an installed clone."""

import re
import shlex
import subprocess
from pathlib import Path

import pandas as pd
import pytest

from support import ROOT, record

pytestmark = pytest.mark.slow


def followed(guide):
    """What its `sh` and `python` blocks print, and the lines that its `text` blocks promise."""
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
    run = subprocess.run(["bash", "-ec", "\n".join(script)], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    assert promised and "warning" not in run.stderr
    return run.stdout, promised


def test_the_guide_to_the_paper():
    told, promised = followed("paper.md")
    assert [line for line in promised if line not in told] == []
    assert Path("results/munich/figures/violin.pdf").exists()
    plain, betting, stricter = (
        record(f"results/{name}/certificate.json") for name in ("munich", "betting", "stricter")
    )
    assert betting["upper_bound"] < plain["upper_bound"]
    assert stricter["certified"] and min(stricter["all_bounds"]["hoeffding"]) > 0.25
    assert re.findall(r"^  [269] +(yes|no) ", told, re.MULTILINE) == ["yes", "yes", "no"]


def test_the_guide_to_channels():
    told, promised = followed("channels.md")
    assert [line for line in promised if line not in told] == []


def test_the_guide_to_a_network():
    told, (found, accepted) = followed("network.md")
    assert accepted in told and re.search(found.replace("110", r"1(0[5-9]|1[0-5])"), told)
    today, turned = pd.read_csv("results/practice/comparison/compare.csv").worst_rsrp_dbm
    assert turned - today == pytest.approx(5, abs=1.5)
    assert "acceptance: town<" in Path("results/practice/survey/acceptance.html").read_text()
