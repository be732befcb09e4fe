import os
import sys
import time
from functools import partial

import pytest

from riskbeam.analysis.painter import Painter

WHERE = partial(eval, "{str(__import__('os').getpid()): b''}")
DYING = partial(
    eval, f"{{'here': b''}} if (os := __import__('os')).getpid() == {os.getpid()} else os._exit(1)"
)


@pytest.mark.skipif(os.cpu_count() == 1, reason="one core gets no second process")
def test_the_second_process_works_and_what_it_dies_on_is_done_here(monkeypatch):
    monkeypatch.delitem(sys.modules, "matplotlib", raising=False)
    with Painter() as painter:
        painter.add(WHERE)
        painter.add(DYING)
        while painter._waiting:
            time.sleep(0.01)
        painter.add(WHERE)
        names = {name for files in painter.finished() for name in files}
        assert names == {str(painter._process.pid), "here", str(os.getpid())}
