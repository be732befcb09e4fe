"""Which LLVM `make` links, and which one Dr.Jit is pointed at."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from riskbeam.scenes.llvm import prefer_packaged_llvm

SCRIPT = Path(__file__).parents[2] / "setup-llvm.sh"
pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the set-up is for Linux")


def program(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(f"#!/bin/sh\n{text}\n")
    path.chmod(0o755)


@pytest.fixture
def working():
    prefer_packaged_llvm()
    return Path(os.environ["DRJIT_LIBLLVM_PATH"])


@pytest.mark.parametrize(
    "installer", ["exit 1", 'mkdir -p "$5/lib"; echo damaged > "$5/lib/libLLVM.so.22.1"']
)
def test_set_up_passes_over_builds_that_do_not_load(tmp_path, working, installer):
    venv, tools = tmp_path / "my venv", tmp_path / "tools"
    program(venv / "bin/python", f'[ "$1" = -c ] && exec "{sys.executable}" "$@"')
    program(tools / "micromamba", installer)
    listed = {22: tmp_path / "gone.so", 19: working}
    lines = [f"echo 'libLLVM.so.{major}.1 (libc6) => {path}'" for major, path in listed.items()]
    program(tools / "ldconfig", "\n".join(lines))
    env = os.environ | {"PATH": f"{tools}:{os.environ['PATH']}", "DRJIT_LIBLLVM_PATH": ""}
    subprocess.run(["sh", SCRIPT, venv], env=env, check=True)
    assert (venv / "libLLVM.so").readlink() == working
    assert not (venv / "llvm").exists()


def test_the_users_choice_comes_first_then_the_link_then_the_wheel(tmp_path, monkeypatch):
    wheel, linked = tmp_path / "llvm/lib/libLLVM.so", tmp_path / "libLLVM.so.22.1"
    wheel.parent.mkdir(parents=True)
    for file in (wheel, linked, tmp_path / "llvm/__init__.py"):
        file.touch()
    (tmp_path / "libLLVM.so").symlink_to(linked)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "prefix", str(tmp_path))

    def chosen(named=""):
        monkeypatch.setenv("DRJIT_LIBLLVM_PATH", named)
        prefer_packaged_llvm.__wrapped__()
        return Path(os.environ["DRJIT_LIBLLVM_PATH"])

    assert chosen("/mine/libLLVM.so") == Path("/mine/libLLVM.so")
    assert chosen() == linked
    linked.unlink()
    assert chosen() == wheel
