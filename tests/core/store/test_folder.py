import os

import pytest

from riskbeam import InputError
from riskbeam.store.folder import ResultFolder


def test_its_own_file_is_replaced_but_not_a_foreign_or_an_edited_one(tmp_path):
    folder = ResultFolder(tmp_path)
    folder.write("own.csv", "first")
    assert folder.write("own.csv", "second").read_text() == "second"
    for name in ("own.csv", "foreign.csv"):
        (tmp_path / name).write_text("mine")
        with pytest.raises(InputError, match="in the way"):
            folder.write(name, "third")
        folder.remove(name)
        assert (tmp_path / name).read_text() == "mine"


def test_a_write_that_fails_leaves_the_old_file_whole_and_replaceable(tmp_path, monkeypatch):
    folder, calls = ResultFolder(tmp_path), []
    folder.write("own.csv", "first")

    def full_after_the_manifest(_):
        calls.append(1)
        if len(calls) == 2:
            raise OSError("full")

    monkeypatch.setattr(os, "fsync", full_after_the_manifest)
    with pytest.raises(OSError, match="full"):
        folder.write("own.csv", "second")
    assert (tmp_path / "own.csv").read_text() == "first"
    assert folder.write("own.csv", "third").read_text() == "third"
