from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

from riskbeam import InputError
from riskbeam.beams.codebooks import codebook, free_space_response
from riskbeam.beams.losses import Loss
from riskbeam.settings import Settings

BEAMS = (np.random.default_rng(0).normal(size=(5, 8, 2)) @ [1, 1j]).round(4)


def as_text(cell, mark=",", end="\n"):
    return "".join(mark.join(map(cell, row)) + end for row in BEAMS)


def matlab_73(path):
    with h5py.File(path, "w", userblock_size=512) as file:
        file["W"] = np.rec.fromarrays([BEAMS.real.T, BEAMS.imag.T], names="real,imag")


def plain(z):
    return f"{z.real}{z.imag:+}i"


SAVED = {
    "numpy.npy": lambda path: np.save(path, BEAMS),
    "matlab.mat": lambda path: savemat(path, {"W": BEAMS, "fc": 3.5e9}),
    "matlab_73.mat": matlab_73,
    "savetxt.csv": lambda path: np.savetxt(path, BEAMS, delimiter=",", header="weights"),
    "savetxt.txt": lambda path: np.savetxt(path, BEAMS),
    "pandas.csv": lambda path: pd.DataFrame(BEAMS).to_csv(path),
    "no_index.csv": lambda path: pd.DataFrame(BEAMS).to_csv(path, index=False),
    "from_one.csv": lambda path: pd.DataFrame(BEAMS, None, range(1, 9)).to_csv(path, index=False),
    "index_too.csv": lambda path: pd.DataFrame(BEAMS, range(1, 6), np.arange(1.0, 9)).to_csv(path),
    "named.csv": lambda path: pd.DataFrame(BEAMS).add_prefix("antenna").to_csv(path, index=False),
    "writematrix.csv": lambda path: path.write_text(as_text(plain, end=",\r\n\r\n"), "utf-8-sig"),
    "german.csv": lambda path: path.write_text(as_text(plain, ";").replace(".", ","), "utf-16"),
}


def from_file(name):
    return codebook(Settings().changed(beams={"file": name})).weights


@pytest.mark.parametrize("name", SAVED)
def test_a_codebook_is_read_however_it_was_saved(name):
    SAVED[name](Path(name))
    assert from_file(name) == pytest.approx(
        BEAMS / np.linalg.norm(BEAMS, axis=1)[:, None], abs=1e-6
    )


@pytest.mark.parametrize("name", ["numpy.npy", "matlab.mat", "matlab_73.mat", "pandas.csv"])
def test_a_truncated_codebook_is_refused(name):
    SAVED[name](Path(name))
    Path(name).write_bytes(Path(name).read_bytes()[:-150][: Path(name).stat().st_size // 2])
    with pytest.raises(InputError, match=r"beams\.file"):
        from_file(name)


@pytest.mark.parametrize(
    ("beams", "message"),
    [
        (BEAMS.T, r"\(8, 5\), but should be \(beams, 8\).*transpose"),
        (BEAMS[0], r"shape \(8,\)"),
        (BEAMS * [[1], [1], [0], [1], [1]], "beam 2 is all zero"),
        (np.full((2, 8), "a"), "should hold complex"),
    ],
)
def test_a_wrong_codebook_is_refused_with_its_cause(beams, message):
    np.save("own.npy", beams)
    with pytest.raises(InputError, match=message):
        from_file("own.npy")


@pytest.mark.parametrize("tilt", [0, 10])
def test_a_cells_beams_point_at_and_below_the_horizon(tilt):
    station = {"position": (0, 0, 30), "azimuth_deg": 0, "rows": 4, "downtilt_deg": tilt}
    settings = Settings().changed(
        base_station=station, users={"distance": (20, 250)}, beams={"count": 16, "rows": 4}
    )
    down = np.radians(np.arange(-40, 70, 0.1))
    around = np.column_stack([np.cos(down), 0 * down, -np.sin(down)]) + station["position"]
    ahead = codebook(settings).weights[32:36]
    gain = np.abs(free_space_response(around, settings.stations[0]) @ ahead.conj().T)
    aims = np.degrees(down[gain.argmax(axis=0)])
    assert aims[0] == pytest.approx(0, abs=0.1) and (np.diff(aims) > 10).all()


def test_a_loss_in_decibels_is_below_the_best_beam_up_to_the_cap():
    power = np.array([[4e-20, 2e-20, 4e-21, 1e-25, 0], [0, 0, 0, 0, 0]])
    expected = [[0, 3.0103, 10, 15, 15], [15] * 5]
    assert Loss("power_db", cap_db=15).of_power(power) == pytest.approx(
        np.array(expected), abs=1e-4
    )
