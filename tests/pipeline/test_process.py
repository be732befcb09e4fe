"""Full disks, locks and Ctrl-C, in real processes."""

import errno
import os
import resource
import shutil
import signal
import subprocess
import time
from pathlib import Path

import pytest

from riskbeam import InputError, open_dataset
from riskbeam.store.folder import ResultFolder
from support import COMMAND, ROOT, certify_sweeps, refused, succeeds, sweep_csv, sweep_rows

STORED = ROOT / "tests/stored/55c6b61"


@pytest.mark.parametrize("unbuffered", ["", "1"])
def test_output_that_is_cut_short_is_an_error(tmp_path, unbuffered):
    certify_sweeps(sweep_csv(sweep_rows(1500)).encode(), tmp_path)
    with Path("out.csv").open("wb") as out:
        result = subprocess.run(
            [*COMMAND, "select", ".", "sweeps.csv"],
            stdout=out,
            stderr=subprocess.PIPE,
            env=os.environ | {"PYTHONUNBUFFERED": unbuffered, "PYTHONDONTWRITEBYTECODE": "1"},
            preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (4096, 4096)),
        )
    assert result.returncode == 2 and b"cut short" in result.stderr


@pytest.mark.parametrize("later", [0.01, 0.05, 0.15, 0.3, 0.6])
def test_ctrl_c_while_libraries_load_gives_status_130(later):
    process = subprocess.Popen(
        [*COMMAND, "dataset"],
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
        env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"},
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    next(line for line in process.stderr if "typer" in line)  # so `main` has begun
    time.sleep(later)
    process.send_signal(signal.SIGINT)
    assert "Traceback" not in process.communicate()[1] and process.returncode == 130


def without_locks(*_, **__):
    raise OSError(errno.ENOLCK, "unable to lock file")


def test_a_file_system_without_locks_is_named_and_its_cure_works(monkeypatch):
    monkeypatch.setattr("fcntl.flock", without_locks)
    assert "cannot lock files" in (error := refused("line-of-sight"))
    assert "HDF5_USE_FILE_LOCKING=FALSE" in error
    monkeypatch.setenv("HDF5_USE_FILE_LOCKING", "FALSE")
    with ResultFolder(Path("out")).held() as folder:
        assert folder.write("a", "b").read_text() == "b"
    monkeypatch.setattr("h5py.File", without_locks)
    with pytest.raises(InputError, match="cannot lock files"):
        open_dataset(STORED / "results")


def test_a_second_monitor_is_offered_no_flag_that_it_lacks(tmp_path):
    certify_sweeps(sweep_csv(sweep_rows(1500)).encode(), tmp_path)
    with ResultFolder(tmp_path).held():
        error = refused("monitor", ".", "sweeps.csv")
    assert "in use by process" in error and "--out" not in error


@pytest.mark.slow
def test_a_drive_test_is_refused_before_anything_is_replaced():
    def everything():
        return {path: path.read_bytes() for path in Path("out").glob("*.*") if path.is_file()}

    run = ("measured", "t.csv", "--out", "out", "--set", "analysis.redraws=2")
    Path("t.csv").write_text(sweep_csv(sweep_rows(300)))
    succeeds(*run)
    Path("t.csv").write_text(sweep_csv(sweep_rows(300, 1)))
    before = everything()
    assert "test_size" in refused(*run, "--set", "analysis.test_size=200")
    assert everything() == before
    shutil.copy("t.csv", "out/report.html")
    before = everything()
    assert "report.html is in the way" in refused(*run) and everything() == before
