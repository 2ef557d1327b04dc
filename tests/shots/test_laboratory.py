"""What a laboratory's own files hold beside their shots, or in their place."""

import gzip
import warnings

import h5py
import numpy as np
import pandas as pd
import pytest
from qiskit.primitives import DataBin

import qcp
from qcp import InputError, QcpWarning
from qcp.shots.read import read_shots
from qcp.shots.shots import ShotOptions

RANDOM = np.random.default_rng(3)
BITS = (RANDOM.random((600, 2)) < [0.3, 0.7]).astype(np.uint8)
STATE = BITS[:, 0]
POINTS = RANDOM.normal(size=(2, 600)) * 0.2 + STATE
DIGITISED = (1000 + 300 * POINTS).astype(int)


def read(source, **options):
    return read_shots(source, options=ShotOptions(**options))


def as_file(columns, folder):
    pd.DataFrame(columns).to_csv(folder / "shots.csv", index=False)
    return folder / "shots.csv"


FORMS = {"arrays": lambda c, _: c, "frame": lambda c, _: pd.DataFrame(c), "table": as_file}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("values", [POINTS, DIGITISED], ids=["floats", "integers"])
@pytest.mark.parametrize("names", [("I", "Q"), ("I1", "Q1"), ("q3_i", "q3_q"), ("real", "imag")])
def test_iq_points_are_refused_and_the_bits_beside_them_are_read(names, values, form, tmp_path):
    columns = {"shot": np.arange(600)} | dict(zip(names, values, strict=True))
    with pytest.raises(InputError, match=f"IQ points in '{names[0]}', '{names[1]}'.* --column"):
        read(FORMS[form](columns, tmp_path))
    source = FORMS[form](columns | {"state": STATE}, tmp_path)
    chosen = read(source, **{"array" if form == "arrays" else "column": "state"})
    with pytest.warns(QcpWarning, match="IQ points are not read"):
        guessed = read(source)
    for shots in (chosen, guessed):
        assert np.array_equal(shots.keys(), STATE) and shots.layout.unread == names


@pytest.mark.parametrize(
    "source",
    [
        DIGITISED.T,
        POINTS[0] + 1j * POINTS[1],
        {"iq_data": DIGITISED, "qubits": [3, 4]},
        DataBin(c=POINTS[0] + 1j * POINTS[1]),
        {"backend_name": "lab", "results": [{"data": {"memory": POINTS.T[:, None].tolist()}}]},
        {"backend_name": "lab", "results": [{"meas_level": 1, "data": {"memory": []}}]},
    ],
    ids=["pairs", "complex", "named", "sampler", "memory", "level"],
)
def test_other_forms_of_iq_points(source):
    with pytest.raises(InputError, match="holds IQ points"):
        read(source)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("name", ["I", "n"])
def test_a_letter_is_an_index_only_if_it_counts(name, form, tmp_path):
    assert not qcp.scan(FORMS[form]({name: np.arange(600), "key": STATE}, tmp_path)).partial
    with pytest.warns(QcpWarning, match=f"not read.*'{name}'"):
        assert qcp.scan(FORMS[form]({name: DIGITISED[0], "key": STATE}, tmp_path)).partial


@pytest.mark.parametrize("name", ["i", "job", "time"])
def test_a_chosen_column_plays_no_other_part(name):
    shots = read(pd.DataFrame({name: STATE, "key": 1 - STATE}), column=name)
    assert np.array_equal(shots.keys(), STATE) and len(shots.jobs) == 1 and shots.times is None


@pytest.mark.parametrize("form", ["arrays", "table"])
def test_signed_readings_that_were_left_out_make_a_scan_partial(form):
    random = np.random.default_rng(0)
    columns = {"bits": random.integers(2, size=400), "adc": random.integers(-500, 500, size=400)}
    with pytest.warns(QcpWarning, match="not read.*adc"):
        assert qcp.scan(columns if form == "arrays" else pd.DataFrame(columns)).partial


def test_shots_keyed_by_qubit():
    shots = read({"15": BITS[:, 1].tolist(), "9": STATE.tolist(), "time": list(range(600))})
    assert np.array_equal(shots.bits(), BITS)
    assert (shots.labels, shots.time(7)) == (("q9", "q15"), 7)
    with pytest.raises(InputError, match="these are counts"):
        read({"0": 60, "1": 40})


def test_ionqs_reading_of_all_qubits_does_not_double_the_bits():
    job = {"shots": [{"registers": {"output_all": row, "c": row}} for row in BITS.tolist()]}
    assert (read(job).labels, read(job).layout.unused) == (("c[0]", "c[1]"), ("output_all",))
    assert read(job, register="output_all").labels == ("output_all[0]", "output_all[1]")


@pytest.mark.slow
def test_hdf5_after_a_user_block(tmp_path):
    with h5py.File(path := tmp_path / "a.h5", "w", userblock_size=2048) as file:
        file["shots"] = BITS
    with path.open("r+b") as file:
        file.write(b'{"sample": "A7"}\n')
    (packed := tmp_path / "a.h5.gz").write_bytes(gzip.compress(path.read_bytes()))
    assert all(np.array_equal(read(each).bits(), BITS) for each in (path, packed))


@pytest.mark.slow
def test_hdf5_beside_large_and_filtered_traces(tmp_path):
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        file["shots"] = BITS
        # Only its ends are written, so that the file is over a gigabyte and takes no room.
        file.create_dataset("traces", (600, 500_000), "f4")[0, :600] = POINTS[0]
        file["traces"][-1, -1] = 0.5
        settings = {"compression": 32001, "allow_unknown_filter": True}
        file.create_dataset("packed", (600,), "u1", **settings).id.write_direct_chunk((0,), b"abc")
    assert np.array_equal(read(path, array="shots").bits(), BITS)
    with pytest.warns(QcpWarning, match="not read.*'packed'"):
        layout = read(path).layout
    assert (layout.bits, layout.unread, layout.unused) == (("shots",), ("packed",), ("traces",))
    with pytest.raises(InputError, match="'packed' is damaged, or packed by a filter"):
        read(path, array="packed")


@pytest.mark.slow
@pytest.mark.parametrize("written", [np.r_[:400], np.r_[:330], np.r_[:130, 300:450]], ids=len)
def test_hdf5_chunks_that_were_never_written_are_no_shots(written, tmp_path):
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        file.create_dataset("shots", (1000, 2), "u1", chunks=(100, 1))[written] = BITS[written]
        file["time"] = np.arange(1000.0)
    with pytest.warns(QcpWarning, match="'shots', only .* of 1,000 entries were surely written"):
        shots = read(path)
    kept = np.array(shots.times, int)
    assert np.array_equal(shots.bits(), BITS[kept]) and set(kept) <= set(written)
    # A shot of 0s at the end of a run cannot be told from what was never written.
    assert not BITS[np.setdiff1d(written, kept)].any()


STEP = RANDOM.random(2000) < np.repeat([0.1, 0.5], 1000)


def test_ionqs_reading_of_all_qubits_is_scanned_if_it_holds_more():
    pairs = zip(np.resize(STATE, 2000).tolist(), STEP.astype(int).tolist(), strict=True)
    job = {"shots": [{"registers": {"c": [a], "output_all": [a, b]}} for a, b in pairs]}
    assert not qcp.scan(job).steady
    assert read(job, expected_width=1).labels == ("c[0]",)


@pytest.mark.slow
@pytest.mark.parametrize("other", ["time", "fridge/time", "job", "error_flags"])
def test_hdf5_shots_are_not_cut_to_the_length_of_an_unfinished_dataset(other, tmp_path):
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        file["bits"] = STEP
        file.create_dataset(other, (2000,), "i4", chunks=(100,))[:300] = np.arange(300) + 1
    with warnings.catch_warnings(action="ignore", category=QcpWarning):
        assert np.array_equal(read(path).keys(), STEP)


@pytest.mark.slow
def test_hdf5_registers_that_were_written_together_keep_the_same_shots(tmp_path):
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        for name, last in (("c0", [1, 1]), ("c1", [1, 0])):
            file.create_dataset(name, (2000,), "u1", chunks=(100,))[:330] = [*STATE[:328], *last]
        file.create_dataset("analysis/results", (0,), "f8", maxshape=(None,))
    with pytest.warns(QcpWarning, match="only 329 of 2,000"):
        assert read(path).bits().shape == (329, 2)


def test_a_vendors_name_is_no_sign_of_iq_points():
    keys = BITS @ [1, 2]
    assert np.array_equal(read({"iqm_garnet": {"keys": keys}}).keys(), keys)


@pytest.mark.parametrize("names", [("c0", "c1"), ("0", "1")])
def test_eigenvalues_that_are_all_plus_one_need_their_encoding_stated(names):
    source = dict(zip(names, [1 - 2 * STATE.astype(int), np.ones(600, int)], strict=True))
    with pytest.raises(InputError, match="--encoding signs"):
        read(source)
    shots = read(source, encoding="signs")
    assert np.array_equal(shots.bits(), np.c_[STATE, 0 * STATE])


def test_ionqs_jobs_have_one_width_whatever_an_idle_qubit_reads():
    def job(idle):
        pairs = zip(STATE.tolist(), idle, strict=True)
        return {"shots": [{"registers": {"c": [a], "output_all": [a, b]}} for a, b in pairs]}

    assert read(job([0] * 600)).labels == read(job([1] + [0] * 599)).labels


def test_a_name_that_only_begins_like_a_vendors_is_one_of_iq_points():
    with pytest.raises(InputError, match="holds IQ points"):
        read({"IQmeas": DIGITISED[0]})


@pytest.mark.slow
def test_hdf5_shots_keep_their_times_beside_an_index_and_an_empty_dataset(tmp_path):
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        file.create_dataset("bits", (2000,), "u1", chunks=(500,))[:500] = [*STATE[:499], 1]
        file.create_dataset("overflow", (2000,), "u1", chunks=(500,))[:500] = 0
        file["index"], file["time"] = np.arange(2000), np.arange(2000.0) + 1
    with pytest.warns(QcpWarning, match="surely written"):
        assert read(path).times == list(range(1, 501))
