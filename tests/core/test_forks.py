"""Work in forks. Each case has a process of its own, since a test's worker has threads."""

import subprocess
import sys

import pytest

START = """
import os, threading, time, warnings
from riskbeam.plotting import forks
forks.CORES, parent = 3, os.getpid()
def mapped(work, count=7):
    with forks.in_forks(work, range(count)) as found:
        return list(found)
"""
pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")


def run(code):
    command = [sys.executable, "-c", START + code]
    return subprocess.run(command, capture_output=True, text=True, timeout=60)


def test_results_come_in_order_from_all_cores_unless_another_thread_runs():
    done = run("""
print(mapped(lambda k: k * k), mapped(str, 0), len(set(mapped(lambda _: os.getpid()))))
threading.Thread(target=time.sleep, args=[50], daemon=True).start()
print(set(mapped(lambda _: os.getpid())) == {parent})""")
    assert (done.stdout, done.stderr) == ("[0, 1, 4, 9, 16, 25, 36] [] 3\nTrue\n", "")


def test_a_fork_that_dies_warns_or_fails_is_made_up_for_and_says_nothing_itself():
    done = run("""
print(mapped(lambda k: k if os.getpid() == parent else os.kill(os.getpid(), 9)))
with warnings.catch_warnings(record=True) as warned:
    mapped(lambda k: k == 4 and warnings.warn("four"))
print(*(each.message for each in warned))
mapped(lambda k: 1 / (k - 6))""")
    assert done.stdout == "[0, 1, 2, 3, 4, 5, 6]\nfour\n"
    assert done.stderr.count("ZeroDivisionError") == 1


def test_no_fork_outlives_a_failure():
    done = run("mapped(lambda k: time.sleep(100) if k else 1 / k)")
    assert "ZeroDivisionError" in done.stderr
