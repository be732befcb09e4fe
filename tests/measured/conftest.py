import pytest

from riskbeam.measured.reading.drive_test import read_drive_test
from riskbeam.settings import MeasuredSettings


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "sweeps.csv").write_text(text, "utf-8")
        return read_drive_test(tmp_path / "sweeps.csv", MeasuredSettings(**options))

    return read
