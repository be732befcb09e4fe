import subprocess
import sys

import h5py
import numpy as np
import pytest

from riskbeam import InputError, open_dataset, write_dataset


def split(n=6):
    generator = np.random.default_rng(n)
    return {
        "estimated_position": generator.random((n, 2)),
        "true_channel": generator.random((n, 4)) + 1j,
        "model_channel": generator.random((n, 3, 4)) - 1j,
    }


@pytest.fixture
def path(tmp_path):
    write_dataset(tmp_path / "own.h5", calibration=split(), test=split(9))
    return tmp_path / "own.h5"


def test_written_arrays_come_back_as_numpy_and_pandas(path):
    with open_dataset(path) as dataset:
        assert dataset.test["model_channel"] == pytest.approx(split(9)["model_channel"])
        table = dataset.calibration.to_pandas()
    assert table["estimated_y"].tolist() == split()["estimated_position"][:, 1].tolist()
    assert table["true_channel_3"].to_numpy() == pytest.approx(split()["true_channel"][:, 3])


def test_the_fingerprint_follows_the_values_and_not_the_layout(path, tmp_path):
    with h5py.File(path) as source, h5py.File(tmp_path / "packed.h5", "w") as packed:
        packed.attrs.update(format=np.bytes_("riskbeam-dataset"), format_version=np.int8(1))
        for name in (f"{title}/{name}" for title in source for name in source[title]):
            packed.create_dataset(name, data=source[name], compression="gzip")
    with open_dataset(path) as a, open_dataset(tmp_path / "packed.h5") as b:
        before = a.fingerprint
        assert b.fingerprint == before
    with h5py.File(path, "r+") as file:
        file["test/true_channel"][8, 3] = 0
    with open_dataset(path) as changed:
        assert changed.fingerprint != before


def reshape(file):
    del file["test/true_channel"]
    file["test/true_channel"] = np.ones((9, 5))


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda file: file.attrs.update(format_version=99), "newer than this riskbeam"),
        (lambda file: file.attrs.pop("format"), "no riskbeam dataset"),
        (lambda file: file.pop("test"), "no group /test"),
        (lambda file: file.pop("test/model_channel"), "lacks the array model_channel"),
        (lambda file: file.create_dataset("test/model_weights", (9, 3), "f4"), "mean model_weight"),
        (reshape, r"shape \(9, 5\), not \(n = 9, antennas = 4\)"),
    ],
)
def test_a_file_in_another_layout_is_refused(path, spoil, message):
    with h5py.File(path, "r+") as file:
        spoil(file)
    with pytest.raises(InputError, match=message):
        open_dataset(path)


@pytest.mark.parametrize(("keep", "message"), [(0.6, "truncated"), (0, "not a readable HDF5")])
def test_a_cut_file_is_refused(path, keep, message):
    data = path.read_bytes()
    path.write_bytes(data[: int(keep * len(data))])
    with pytest.raises(InputError, match=message):
        open_dataset(path)


def test_writing_refuses_to_overwrite_and_refuses_bad_arrays(path, tmp_path):
    with pytest.raises(InputError, match="overwrite=True"):
        write_dataset(path, calibration=split(), test=split())
    for change, message in (
        ({"true_chanel": 1}, "did you mean true_channel"),
        ({"true_channel": np.full((6, 4), np.nan)}, "NaN"),
    ):
        with pytest.raises(InputError, match=message):
            write_dataset(tmp_path / "new.h5", calibration=split() | change, test=split())
    assert [each.name for each in tmp_path.iterdir()] == ["own.h5"]


def replace(path, make):
    """Puts another array in the place of /test/model_channel."""
    with h5py.File(path, "r+") as file:
        values = file["test/model_channel"][()]
        del file["test/model_channel"]
        make(file["test"], values)


def virtual(rows):
    def make(group, values):
        with h5py.File("source.h5", "w") as source:
            source["values"] = values[:rows]
        layout = h5py.VirtualLayout(values.shape, values.dtype)
        layout[:rows] = h5py.VirtualSource("source.h5", "values", values[:rows].shape)
        group.create_virtual_dataset("model_channel", layout)

    return make


def test_a_virtual_array_is_read_only_while_its_source_is_there(path):
    replace(path, virtual(9))
    with open_dataset(path) as dataset:
        assert dataset.test["model_channel"] == pytest.approx(split(9)["model_channel"])
    path.with_name("source.h5").unlink()
    with pytest.raises(InputError, match=r"source values in source\.h5 is missing"):
        open_dataset(path)


def packed(group, values):
    array = group.create_dataset(
        "model_channel", values.shape, values.dtype, chunks=values.shape, compression=32015,
        allow_unknown_filter=True,
    )  # fmt: skip
    array.id.write_direct_chunk((0, 0, 0), b"packed")


def linked(group, _):
    group["model_channel"] = h5py.ExternalLink("gone.h5", "/values")


def half_written(group, values):
    group.create_dataset("model_channel", values.shape, values.dtype, chunks=(1, 3, 4))[:4] = 1


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (virtual(5), "no source for some"),
        (packed, "filter 32015"),
        (linked, r"a link to /values in gone\.h5"),
        (half_written, "not written in full"),
    ],
)
def test_an_array_without_its_values_is_refused_with_the_true_cause(path, make, cause):
    replace(path, make)
    with pytest.raises(InputError, match=cause):
        open_dataset(path)


def test_a_file_that_another_program_is_writing_is_named_so(path):
    hold = "import h5py, sys; file = h5py.File(sys.argv[1], 'r+'); print(flush=True); input()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", hold, path], **pipes) as writer:
        writer.stdout.readline()
        with pytest.raises(InputError, match="open for writing"):
            open_dataset(path)
        writer.communicate(b"\n")


def test_matlabs_complex_numbers_are_read(path):
    def compound(group, values):
        group["model_channel"] = np.rec.fromarrays([values.real, values.imag], names="real,imag")

    with open_dataset(path) as dataset:
        before = dataset.fingerprint
    replace(path, compound)
    with open_dataset(path) as dataset:
        assert dataset.fingerprint == before
