"""Real processes, stopped at the worst moments."""

import resource
import signal
import subprocess
import time
from pathlib import Path

import h5py
import pytest

from support import COMMAND, fingerprint, refused, succeeds

SLOW = ("--out", "out", "--set", "tracing.chunk=10")  # 250 chunks


def finished_chunks():
    return sum(path.read_text().count("\n") for path in Path("out").glob(".riskbeam/*.journal"))


def start(town, until, **options):
    run = subprocess.Popen(
        [*COMMAND, "dataset", town, *SLOW], stderr=subprocess.PIPE, text=True, **options
    )
    deadline = time.monotonic() + 120
    while not until() and run.poll() is None:
        assert time.monotonic() < deadline
        time.sleep(0.001)
    return run


@pytest.mark.slow
def test_a_run_killed_again_and_again_ends_with_the_same_arrays(town, town_run):
    succeeds("dataset", town, "--out", "out", "--set", "seed=5")
    earlier = fingerprint("out")
    moments = [
        (lambda: any(Path("out").glob(".riskbeam/*.partial")), signal.SIGKILL),
        (lambda: finished_chunks() >= 3, signal.SIGKILL),
        (lambda: finished_chunks() >= 70, signal.SIGINT),
        (lambda: finished_chunks() >= 160, signal.SIGTERM),
    ]
    for until, how in moments:
        # A shell that runs the tests in the background has them ignore Ctrl-C.
        run = start(town, until, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL))
        run.send_signal(how)
        assert "Traceback" not in run.communicate()[1]
        assert run.returncode == (130 if how == signal.SIGINT else -how)
        assert fingerprint("out") == earlier

    # A power cut can lose bytes that the journal promises, and tear its last line.
    (partial,), (journal,) = (
        Path("out").glob(f".riskbeam/*.{kind}") for kind in ("partial", "journal")
    )
    with h5py.File(partial, "r+") as file:
        file["calibration/true_channel"][15] = 0
    journal.write_text(journal.read_text() + "\ntest 8")
    assert "Going on from 1," in succeeds("dataset", town, "--out", "out").out
    assert fingerprint("out") == fingerprint(town_run[1])
    assert not partial.exists() and not journal.exists()


@pytest.mark.slow
def test_a_second_run_is_told_who_holds_the_folder(town, town_run):
    run = start(town, lambda: finished_chunks() >= 1)
    run.send_signal(signal.SIGSTOP)
    try:
        assert f"in use by process {run.pid}" in refused("dataset", town, *SLOW)
    finally:
        run.send_signal(signal.SIGCONT)
    run.communicate()
    assert fingerprint("out") == fingerprint(town_run[1])


@pytest.mark.parametrize("while_tracing", [False, True])
@pytest.mark.slow
def test_a_disk_that_takes_no_more_is_reported_and_the_run_goes_on_later(
    town, town_run, while_tracing
):
    # The operating system's limit on file size makes writes fail as a full disk does.
    run = start(town, lambda: finished_chunks() >= 5 if while_tracing else Path("out").exists())
    resource.prlimit(run.pid, resource.RLIMIT_FSIZE, (300_000, 300_000))
    message = run.communicate()[1]
    assert run.returncode == 2, message
    assert "free some space" in message and "Traceback" not in message
    assert ("Going on from" in succeeds("dataset", town, *SLOW).out) == while_tracing
    assert fingerprint("out") == fingerprint(town_run[1])
