import pytest

from riskbeam.store import cache

FILES = {"table.csv": b"1,2\n", "figures/plot.png": bytes(range(40))}


@pytest.fixture
def made(tmp_path, monkeypatch):
    """Whether a request had to make the files."""
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))

    def request():
        calls = []
        assert cache.cached_files("trial", lambda: calls.append(1) or FILES) == FILES
        return bool(calls)

    return request


def test_files_are_made_once_for_each_riskbeam_and_its_libraries(made, monkeypatch):
    assert [made(), made()] == [True, False]
    monkeypatch.setattr(cache, "digest_of_code", lambda: "edited")
    assert [made(), made()] == [True, False]
    monkeypatch.setattr(cache, "version", lambda name: "99")
    assert [made(), made()] == [True, False]


def test_damage_at_any_byte_never_gives_other_files(made, tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "LIBRARIES", ())
    made()
    path = tmp_path / "cache/riskbeam/trial.zip"
    whole, noticed = path.read_bytes(), 0
    for k in range(len(whole)):
        path.write_bytes(whole[:k] + bytes([whole[k] ^ 65]) + whole[k + 1 :])
        noticed += made()
    assert noticed > len(whole) / 2


def test_a_cache_that_cannot_be_written_costs_only_time(made, tmp_path):
    (tmp_path / "cache").write_text("no folder")
    assert [made(), made()] == [True, True]
