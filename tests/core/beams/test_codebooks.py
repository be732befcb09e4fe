import hashlib
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat
from scipy.sparse import csc_array

from riskbeam import InputError
from riskbeam.beams.codebook_files import read_codebook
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


def named(order=range(8)):
    return pd.DataFrame(BEAMS).astype(str).add_prefix("ant_").iloc[:, list(order)]


def with_text_73(path):
    matlab_73(path)
    with h5py.File(path, "a") as file:
        file["note"] = np.frombuffer("my beams".encode("utf-16-le"), np.uint16)[:, None]
        file["note"].attrs["MATLAB_class"] = np.bytes_("char")


def sparse_73(path):
    matrix = csc_array(BEAMS)
    with h5py.File(path, "w", userblock_size=512) as file:
        file["W/data"] = np.rec.fromarrays([matrix.data.real, matrix.data.imag], names="real,imag")
        file["W/ir"], file["W/jc"] = matrix.indices, matrix.indptr
        file["W"].attrs.update(MATLAB_class=np.bytes_("double"), MATLAB_sparse=5)


SHUFFLED = (0, 3, 1, 2, 7, 4, 6, 5)
TITLE = "Codebook of 8 antennas and 5 beams, made in 2026\n\n"
HALVES = pd.DataFrame(BEAMS.view(float), None, [f"{h}_{k}" for k in range(8) for h in ("re", "im")])
SAVED = {
    "text_73.mat": with_text_73,
    "sparse_73.mat": sparse_73,
    "sparse.mat": lambda path: savemat(path, {"W": csc_array(BEAMS), "note": "my beams"}),
    "struct.mat": lambda path: savemat(path, {"book": {"W": BEAMS, "angles": np.arange(5.0)}}),
    "title.csv": lambda path: path.write_text(TITLE + as_text(plain) + "\nEnd of table\n"),
    "title.txt": lambda path: path.write_text(TITLE + as_text(plain, " ")),
    "notes.csv": lambda path: path.write_text(as_text(plain, end=',"wide, and low"\n')),
    "spaced.csv": lambda path: path.write_text(as_text(lambda z: f"{z.real} + {z.imag}j")),
    "shuffled.csv": lambda path: named(SHUFFLED).assign(angle=3.5, note="a").to_csv(path),
    "sorted_rows.csv": lambda path: named().iloc[[3, 0, 4, 1, 2]].to_csv(path, index_label="Beam"),
    "halves.csv": lambda path: HALVES.to_csv(path, sep=";", decimal=",", index=False),
    "packed.csv.gz": lambda path: named().to_csv(path),
    "excel.xlsx": lambda path: named(SHUFFLED).to_excel(path, startrow=2, startcol=1),
    "bare.xlsx": lambda path: named().to_excel(path, header=False, index=False),
    "columns.parquet": lambda path: HALVES.to_parquet(path),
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


@pytest.mark.parametrize(
    ("row", "cell", "cause"),
    [
        *(
            (0, each, "is no number")
            for each in ("#NUM!", "#ZAHL!", "#N/A", "####", "nan", "", "x")
        ),
        (3, "#DIV/0!", "is no number"),
        (1, "(0.5)", "may be a spreadsheet's negative number"),
    ],
)
def test_a_damaged_weight_is_refused_by_its_cell_and_shifts_no_beam(row, cell, cause):
    rows = [list(map(plain, each)) for each in BEAMS]
    rows[row][0] = cell
    Path("own.csv").write_text("".join(",".join(each) + "\n" for each in rows))
    with pytest.raises(InputError, match=f"row {row + 1}, column A: .* {cause}"):
        from_file("own.csv")


@pytest.mark.parametrize(("stem", "cause"), [("beam_", "transpose"), ("phase_", "or a phase")])
def test_columns_that_are_no_weights_of_antennas_are_refused(stem, cause):
    pd.DataFrame(np.eye(8)).add_prefix(stem).to_csv("own.csv", index=False)
    with pytest.raises(InputError, match=cause):
        from_file("own.csv")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a0,a1|0,1|1,0", [[0, 1], [1, 0]]),
        ("a0,a1,beam|1,-1,1|1,1,0", [[1, 1], [1, -1]]),
        (",beam,a0,a1|0,1,1,-1|1,0,1,1", [[1, 1], [1, -1]]),
        ("name,a0,a1|left,1,1|#2 spare,1,-1", [[1, 1], [1, -1]]),
        ("# shape 2, 2|1 1|1 -1", [[1, 1], [1, -1]]),
        ("1,1|2,1|3,1|4,1", [[1, 1], [2, 1], [3, 1], [4, 1]]),
        ("a0,a1|1,|1,1", "row 2, column a1"),
        ("1,1|1,-1|1 0", "row 3"),
        ("1/2,1/2|0.5,-0.5", "row 1"),
        ("a,1,1|b,1,-1|Total,2,0", "row 3.*no beam"),
        ("a0 (deg),a1 (deg)|0,90", "or a phase"),
    ],
)
def test_no_beam_is_lost_or_made_up_among_real_weights(text, expected):
    Path("own.csv").write_text(text.replace("|", "\n") + "\n")
    if isinstance(expected, str):
        with pytest.raises(InputError, match=expected):
            read_codebook(Path("own.csv"), 2, 1)
    else:
        unit = expected / np.linalg.norm(expected, axis=1, keepdims=True)
        assert read_codebook(Path("own.csv"), 2, 1)[0] == pytest.approx(unit)


def test_beams_that_differ_only_in_phase_or_size_get_a_warning():
    np.save("own.npy", np.vstack([BEAMS, -2j * BEAMS[1]]))
    (warning,) = codebook(Settings().changed(beams={"file": "own.npy"})).warnings
    assert "equal beams: 5 equals 1." in warning


@pytest.mark.parametrize(("order", "same"), [(range(8), True), (SHUFFLED, False)])
def test_only_a_file_that_was_taken_by_position_has_a_new_digest(order, same):
    named(order).to_csv("own.csv", index=False)
    digest = codebook(Settings().changed(beams={"file": "own.csv"})).digest
    assert (digest == hashlib.sha256(Path("own.csv").read_bytes()).hexdigest()) == same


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
