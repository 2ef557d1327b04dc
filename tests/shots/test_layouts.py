"""Tables and arrays have one layout, which leaves out in silence nothing that could be shots."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit.primitives import BitArray
from scipy.io import savemat

import qcp
from qcp.errors import InputError, QcpWarning
from qcp.shots.read import read_shots
from qcp.shots.shots import ShotOptions
from tests.shots.results import written

STEADY = (np.random.default_rng(1).random((1200, 3)) < 0.1).astype(np.uint8)
# Its bit 1 rises from 0.1 to 0.4 at shot 700.
STEPPED = np.random.default_rng(2).random((1200, 2)) < np.repeat(
    [[0.1, 0.1], [0.1, 0.4]], [700, 500], 0
)
STEPPED = STEPPED.astype(np.uint8)


def keys(bits):
    return ["".join(map(str, row[::-1])) for row in bits]


def numbers(bits):
    return bits @ (1 << np.arange(bits.shape[1]))


def read(source, **options):
    return read_shots(source, None, ShotOptions(**options))


def as_csv(folder, columns):
    return written(folder, "a.csv", pd.DataFrame(columns).to_csv())


@pytest.mark.parametrize(
    ("columns", "name"),
    [
        ({"c": keys(STEADY), "syn": keys(STEPPED)}, "syn[1]"),
        ({"result": numbers(STEADY), "ancilla": numbers(STEPPED)}, "ancilla[1]"),
        ({"result": numbers(STEADY), "flag": STEPPED[:, 1]}, "flag[0]"),
        ({"left": keys(STEADY), "right": keys(STEPPED)}, "right[1]"),
        ({"c0": keys(STEADY[:, :2]), "c1": keys(STEPPED)}, "c1[1]"),
    ],
)
def test_a_step_in_a_second_register_is_seen(columns, name, tmp_path):
    np.savez(tmp_path / "a.npz", **columns)
    as_json = json.dumps({key: np.asarray(values).tolist() for key, values in columns.items()})
    files = as_csv(tmp_path, columns), written(tmp_path, "a.json", as_json), tmp_path / "a.npz"
    for source in (*files, pd.DataFrame(columns)):
        found = qcp.scan(source)
        assert found.changes[0].names[0] == name and abs(found.changes[0].shot - 700) < 30
        assert found.to_dict()["layout"]["bits"] == tuple(columns)
        assert f"bits from {', '.join(columns)}" in str(found)


def test_bits_of_a_second_register_are_read_and_chosen_by_its_name(tmp_path):
    path = as_csv(
        tmp_path, dict(zip(["q1", "q0", "q2", "a0", "a1"], np.c_[STEADY, STEPPED].T, strict=True))
    )
    assert qcp.scan(path).changes[0].names[0] == "a1"
    assert read(path).names == ("q0", "q1", "q2", "a0", "a1")
    report = str(qcp.scan(path, register="q"))
    assert report.startswith("Steady in part: no change in 1,200 shots of 3 bits, but")
    assert "NOT READ: a;" in report


def test_the_bit_order_applies_to_each_register(tmp_path):
    columns = {"c": keys(STEADY[:, ::-1]), "syn": keys(STEPPED[:, ::-1])}
    for source in (as_csv(tmp_path, columns), columns):
        shots = read(source, bit_order="left")
        assert np.array_equal(shots.bits(), np.c_[STEADY, STEPPED])
        assert shots.layout.encoding == ("bit 0 on the left",)


def test_registers_in_numbers_keep_their_places_across_batches_and_files(tmp_path):
    rows = "1,0\n0,0\n" * 40_000 + "5,2\n"
    first = written(tmp_path, "a.csv", "result,ancilla\n" + rows)
    second = written(tmp_path, "b.csv", "result,ancilla\n0,1\n1,0\n")
    shots = read([first, second])
    assert shots.keys()[[0, -3, -2, -1]].tolist() == [1, 5 + 8 * 2, 8, 1]


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    st.sampled_from(["key", "c0", "data", "x"]),
    st.sampled_from(["syn", "flag", "c1", "t_1", "updates"]),
    st.lists(st.sampled_from([keys, numbers, lambda bits: bits[:, 1]]), min_size=2, max_size=2),
    st.sampled_from([dict, pd.DataFrame]),
    st.sampled_from([None, 3]),
)
def test_whatever_could_be_shots_is_read_or_named(first, second, forms, container, width):
    source = container({first: forms[0](STEADY), second: forms[1](STEPPED)})
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            layout = read(source, expected_width=width).layout
        except InputError:
            return
    said = " ".join(str(warning.message) for warning in caught)
    for name in (first, second):
        assert name in layout.bits or (name in layout.unread and f"'{name}'" in said)


@pytest.mark.slow
def test_what_is_not_read_is_named_in_the_verdict(tmp_path):
    path = as_csv(tmp_path, {"key": keys(STEADY), "herald": STEPPED[:, 1], "qubit": 5, "f": 0.5})
    with pytest.warns(QcpWarning, match="could be shots: 'herald'; name all the columns"):
        found = qcp.scan(path)
    assert str(found).startswith("Steady in part") and found.layout.unused[1:] == ("qubit", "f")
    assert qcp.scan(path, column="key,herald").changes[0].names[0] == "herald[0]"
    for other in ({"syn": keys(STEPPED)[:900]}, {"more": {"syn": keys(STEPPED)[:900]}}):
        with pytest.warns(QcpWarning, match="could be shots: '(more/)?syn'"):
            read({"memory": keys(STEADY), "qubits": [3, 0, 7]} | other)
    with pytest.warns(QcpWarning, match="could be shots: 'syn'"):
        read(as_csv(tmp_path, {"c": keys(STEADY), "syn": ["lost", *keys(STEPPED)[1:]]}))
    savemat(tmp_path / "a.mat", {"states": STEADY, "more": {"syn": STEPPED}})
    with pytest.warns(QcpWarning, match="could be shots: 'more'"):
        read(tmp_path / "a.mat")


@pytest.mark.parametrize("name", ["coherence_time", "lifetime", "t_1", "updates", "t2_time"])
def test_only_a_whole_name_makes_a_time(name, tmp_path):
    columns = {"time": range(1200), "key": keys(STEPPED), name: STEADY[:, 0] + 0.5}
    for source in (as_csv(tmp_path, columns), columns):
        shots = read(source)
        assert shots.time(700) == 700 and name in shots.layout.unused
    del columns["time"]
    assert read(as_csv(tmp_path, columns)).times is None


@pytest.mark.parametrize("name", ["Time (s)", "t_us", "timestamp_utc", "unix_time", "DateTime"])
def test_a_time_may_carry_its_unit(name, tmp_path):
    assert read(as_csv(tmp_path, {name: range(1200), "key": keys(STEADY)})).time(7) == 7


def test_times_and_jobs_can_be_chosen(tmp_path):
    columns = {"t": np.arange(1200.0)[::-1], "clock": np.arange(1200) / 2, "key": keys(STEADY)}
    columns["run"] = np.repeat(["a", "b"], 600)
    for source in (as_csv(tmp_path, columns), columns):
        with pytest.raises(InputError, match="time order"):
            read(source)
        shots = read(source, time_column="clock", jobs="run")
        assert (shots.time(7), shots.job_edges) == (3.5, [0, 600, 1200])
        assert (shots.layout.times, shots.layout.jobs) == (("clock",), ("run",))
    assert read(columns, time_column="none").times is None
    assert len(read(STEADY.reshape(4, 300, 3), jobs="none").jobs) == 1
    assert read(STEADY.reshape(4, 900), jobs="none").width == 900
    assert read(STEADY, jobs="rows").job_edges[:3] == [0, 3, 6]


def test_an_index_that_starts_again_may_be_a_sweep(tmp_path):
    points = [pd.DataFrame({"t": t, "m": STEADY[:400, bit]}) for bit, t in enumerate([0.5, 1.5])]
    path = written(tmp_path, "sweep.csv", pd.concat(points).to_csv())
    for source in (path, pd.concat(points)):
        with pytest.warns(QcpWarning, match="points of a sweep"):
            read(source)
    assert read(path, jobs="t").job_edges == [0, 400, 800]


def test_arrays_that_may_be_registers_or_jobs_are_not_guessed():
    days = {"monday": keys(STEADY[:, :2]), "tuesday": keys(STEPPED)}
    with pytest.raises(InputError, match=r"several arrays.*--register.*--array"):
        read(days)
    assert np.array_equal(
        read(days, register="tuesday,monday").bits(), np.c_[STEPPED, STEADY[:, :2]]
    )
    assert np.array_equal(read(days, array="monday,tuesday").bits(), np.r_[STEADY[:, :2], STEPPED])


def test_groups_with_the_same_arrays_may_be_jobs():
    days = {
        "monday": {"bits": STEADY[:, :2], "time": np.arange(1200)},
        "tuesday": {"bits": STEPPED, "time": np.arange(1200) + 5000},
    }
    for source in (days, {"bits": STEADY[:, :2], "bits_2": STEPPED}):
        with pytest.raises(InputError, match="several arrays"):
            read(source)
    assert read(days, array="monday/bits,tuesday/bits").time(1200) == 5000


def test_arrays_that_are_named_as_bits_stand_in_the_order_of_their_numbers():
    arrays = {f"run/q{bit}": STEADY[:, bit] for bit in (2, 0, 1)}
    assert np.array_equal(read(arrays, expected_width=3).bits(), STEADY)


def test_a_list_beside_counts_is_not_taken_for_shots():
    result = {"physical_qubits": [36, 106, 70, 48], "counts": {"00": 700, "11": 500}}
    with pytest.raises(InputError, match="these are counts"):
        read(result)
    assert np.array_equal(read(result | {"raw": keys(STEPPED)}).bits(), STEPPED)


def test_eigenvalues():
    signs = 1 - 2 * STEPPED.astype(np.int8)
    for source in (signs, signs * 1.0, signs.tolist()):
        assert np.array_equal(read(source).bits(), STEPPED)
    assert np.array_equal(read(signs[:, 1].tolist()).bits(), STEPPED[:, 1:])
    # A quiet batch or job has no −1 to show what its 1s mean.
    with pytest.raises(InputError, match="--encoding signs"):
        read(signs, expected_width=2)
    assert not read(np.ones((5, 2)), expected_width=2, encoding="signs").bits().any()
    with pytest.raises(InputError, match=r"only the values \+1 and −1"):
        read(STEPPED, encoding="signs")


@pytest.mark.parametrize("as_files", [False, True])
def test_a_quiet_job_of_eigenvalues_does_not_invent_a_step(as_files, tmp_path):
    jobs = [1 - 2 * STEADY.astype(np.int8), np.ones((300, 3), np.int8)]
    if as_files:
        for number, job in enumerate(jobs):
            np.save(tmp_path / f"{number}.npy", job)
        jobs = sorted(tmp_path.glob("*.npy"))
    with pytest.raises(InputError, match="--encoding signs"):
        read(jobs)
    assert not read(jobs, encoding="signs").bits()[1200:].any()


@pytest.mark.parametrize("width", [11, 272])
def test_packed_bits_are_asked_about_and_read_in_each_order(width):
    bits = np.random.default_rng(3).random((300, width)) < 0.2
    little = np.packbits(bits, axis=1, bitorder="little")
    with pytest.raises(InputError, match=r"--encoding packed-little.*--jobs rows"):
        read(little)
    assert len(read(little, jobs="rows")) == little.size
    for packed, options in [
        (little, {"encoding": "packed-little"}),
        (np.packbits(bits, axis=1), {"encoding": "packed-big"}),
        (
            BitArray.from_bool_array(bits, "little").array,
            {"encoding": "packed-big", "bit_order": "right"},
        ),
    ]:
        assert np.array_equal(read(packed, width=width, **options).bits(), bits)


@pytest.mark.parametrize(
    "options",
    [
        {"column": "a"},
        {"array": "a"},
        {"bit_order": "left"},
        {"encoding": "signs"},
        {"jobs": "a"},
        {"time_column": "a"},
    ],
    ids=str,
)
def test_an_option_that_does_not_apply_is_named(options):
    with pytest.warns(QcpWarning, match=f"--{next(iter(options)).replace('_', '-')} .*not used"):
        read(BitArray.from_bool_array(STEADY == 1), **options)


@pytest.mark.parametrize(
    "options",
    [
        {"width": 0},
        {"width": 2.5},
        {"encoding": "b8"},
        {"randomizations": 7},
        {"jobs": 3},
    ],
    ids=str,
)
def test_a_bad_option_is_named(options):
    with pytest.raises(InputError, match=next(iter(options))):
        read(STEADY, **options)


FLAG = STEPPED[:, 1].tolist()


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("syn", [None] * 300 + FLAG[300:]),
        ("syn", [11] * 300 + [10 * bit + 1 for bit in FLAG[300:]]),
        ("state", ["ge"[bit] for bit in FLAG]),
        ("syn", STEPPED.tolist()),
        ("n", FLAG),
        ("job_index", FLAG),
    ],
    ids=["late", "late keys", "words", "lists", "named as an index", "named as a job"],
)
def test_shots_that_look_like_something_else_make_a_scan_partial(name, values, tmp_path):
    columns = {"time": range(1200), "job": [0] * 1200, "key": keys(STEADY), name: values}
    for source in (columns, pd.DataFrame(columns), as_csv(tmp_path, columns)):
        with pytest.warns(QcpWarning, match=f"could be shots: '{name}'"):
            found = qcp.scan(source)
        assert found.steady and found.to_dict()["partial"] and name not in found.layout.unused
    assert not qcp.scan(keys(STEADY)).to_dict()["partial"]


@pytest.mark.parametrize(
    "source",
    [
        {"memory": keys(STEADY), "syn": "".join(map(str, FLAG))},
        {"memory": keys(STEADY), "syn": [{"gain": 1}, {"bits": FLAG}]},
        {"measurements": STEADY.tolist(), "measuredQubits": [0, 1, 2], "syn": FLAG},
        {"status": "completed", "results": {"c": keys(STEADY)}, "syn": FLAG},
        {"c": STEADY == 1, "measurement_flips.c": np.zeros((1, 3), bool), "syn": STEPPED[:, 1]},
    ],
    ids=["one text", "a later item", "Braket", "Quantinuum", "an executor"],
)
def test_an_array_beside_the_shots_is_named(source):
    with pytest.warns(QcpWarning, match="could be shots: 'syn'"):
        shots = read(source)
    assert shots.layout.unread == ("syn",) and np.array_equal(shots.bits(), STEADY)


def test_a_bit_does_not_pass_for_a_part_of_the_time(tmp_path):
    rows = zip(range(1200), keys(STEADY), FLAG, strict=True)
    path = written(tmp_path, "a.txt", "".join(f"{t} {key} {flag}\n" for t, key, flag in rows))
    with pytest.warns(QcpWarning, match="could be shots: 'column 2'"):
        assert qcp.scan(path).partial


def test_a_first_shot_without_its_time_is_not_lost_in_silence(tmp_path):
    untimed = written(tmp_path, "a.csv", ",0,1\n,1,1\n,0,1\n")
    assert read(untimed).bits().tolist() == [[0, 1], [1, 1], [0, 1]]
    with pytest.warns(QcpWarning, match="',0,1' is taken for pandas' header"):
        read(written(tmp_path, "b.csv", ",0,1\n2.5,1,1\n3.5,0,1\n"))
    assert np.array_equal(read(as_csv(tmp_path, STEPPED)).bits(), STEPPED)


def test_records_with_a_row_of_bits_may_be_shots_or_jobs():
    records = [{"t": t, "bits": row} for t, row in enumerate(STEPPED.tolist())]
    with pytest.warns(QcpWarning, match=r"--width 2.*--jobs rows.*read as a shot"):
        shots = read(records)
    assert np.array_equal(shots.bits(), STEPPED) and shots.time(700) == 700
    for options in ({"width": 2}, {"expected_width": 2}):
        assert np.array_equal(read(records, **options).bits(), STEPPED)
    assert np.array_equal(read(records, jobs="rows").keys(), STEPPED.ravel())
    jobs = [{"bits": row} for row in STEPPED[:, 1].reshape(12, 100).tolist()]
    with pytest.warns(QcpWarning, match="read as a job"):
        assert read(jobs).keys().tolist() == FLAG
    jobs = [{"keys": row} for row in numbers(STEPPED).reshape(120, 10).tolist()]
    assert np.array_equal(read(jobs).bits(), STEPPED)


def test_the_qubits_in_each_record_are_not_taken_for_its_shots():
    with pytest.warns(QcpWarning, match="could be shots: 'qubits'"):
        shots = read([{"key": key, "qubits": [0, 1]} for key in keys(STEPPED)])
    assert np.array_equal(shots.bits(), STEPPED)


def test_a_dictionary_of_bit_arrays_holds_registers():
    meas, syn = (BitArray.from_bool_array(bits == 1, "little") for bits in (STEADY, STEPPED))
    assert np.array_equal(read({"meas": meas, "syn": syn}).bits(), np.c_[STEADY, STEPPED])


def test_what_only_resembles_a_vendors_result_is_read():
    assert len(read({"status": "ok", "results": {}, "memory": keys(STEADY)})) == 1200
    # IBM's schema does not require num_bits.
    download = {"results": [{"data": {"c": {"samples": list(map(hex, numbers(STEPPED)))}}}]}
    assert np.array_equal(read(download).bits(), STEPPED)
    assert read(download, expected_width=4).width == 4


def test_events_before_the_first_shot_are_refused(tmp_path):
    with pytest.raises(InputError, match="does not begin with the word shot"):
        read(written(tmp_path, "a.dets", "D0\nshot D1\nshot\n"))
