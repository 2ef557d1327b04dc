import gzip
import io
import json
import pickle
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat

from qcp.errors import InputError, QcpWarning
from qcp.shots.read import read_batches, read_circuits, read_shots
from qcp.shots.shots import ShotOptions, joined

KEYS = [1, 14, 1]
BITS = np.array([[1, 0, 0, 0], [0, 1, 1, 1], [1, 0, 0, 0]])
DATES = ["2025-03-01 10:00:01", "2025-03-01 10:00:02", "2025-03-01 10:00:03"]
NANOSECONDS = [1772614800123456789, 1772614800123456790, 1772614800123456791]


class Trickle(io.BytesIO):
    """A pipe that delivers a few bytes at a time."""

    def read1(self, _):
        return super().read1(7)


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def as_bytes(content):
    return content.encode() if isinstance(content, str) else content


def piped(content, **options):
    batches = read_batches(
        Trickle(as_bytes(content)), ShotOptions(expected_width=4, **options), None
    )
    return joined(list(batches), continued=True)


def filed(content, **options):
    Path("shots").write_bytes(as_bytes(content))
    return read_shots(Path("shots"), None, ShotOptions(**options))


def saved(save, *arrays, **options):
    save(content := io.BytesIO(), *arrays, **options)
    return content.getvalue()


def rows(form, times=DATES):
    return "".join(form.format(t=t, k=f"{k:04b}", n=k) for t, k in zip(times, KEYS, strict=True))


FORMS = [
    ("0001\n1110\n0001", None),
    ("\ufeff# run 7\r\n0001\r\n\r\n 0xe \r\n0001\r\n", None),
    ("0001\r1110\r0001\r", None),
    ("00 01\n11 10\n00 01\n", None),
    (rows("{k}\n").encode("utf-16"), None),
    ("['0001', '1110',\n '0001']", None),
    ("Run 1 of qubit 0\nkey\n" + rows('="{k}"\n'), None),
    ("c3,c2,c1,c0\n0,0,0,1\n1,1,1,0\n0,0,0,1\n", None),
    ("shot,key\n0,0001\n1,1110\n2,0001\n", None),
    (rows("{t},{k}\n"), DATES),
    (rows("{t} {k}\n"), DATES),
    (rows("[{t}] {k}\n", ["10:01", "10:02", "10:03"]), ["[10:01]", "[10:02]", "[10:03]"]),
    (rows("{k}\t{t}\n", [1, 2.5, 1e9]), [1, 2.5, 1e9]),
    ("sep=;\nBits;Time (s);\n" + rows("{k};{t};\n", ["0,5", "1", "1,5"]), ["0,5", 1, "1,5"]),
    (",time,key\n" + rows('7,"{t}","{k}"\n', [1000, 1001, 1010]), [1000, 1001, 1010]),
    ("shot,time,key\n-,s,\n" + rows("7,{t},{k}\n", [1, 2, 3]), [1, 2, 3]),
    ("time,key\n" + rows("{t},{k}\n", ["#N/A", 1, "####"]), ["#N/A", 1, "####"]),
    ("time,key\n" + rows("{t},{k}\n", NANOSECONDS), NANOSECONDS),
    ("time,key\n0.5,1\n1.5,1110\n2.5,1\n", [0.5, 1.5, 2.5]),
    ("time,key\n" + rows("{t},{n}\n"), DATES),
    ("timestamp,frequency,key\n" + rows("{t},5.1,{k}\n"), DATES),
    (pd.DataFrame(BITS).to_csv(), None),
    (pd.DataFrame(BITS).to_csv(index=False), None),
    (pd.DataFrame(BITS == 1).add_prefix("c").to_csv(index=False), None),
    (pd.DataFrame(BITS * 1.0).add_prefix("q").to_csv(), None),
    (pd.Series(["0001", "1110", "0001"]).to_csv(), None),
    (pd.Series(["0001", "1110", "0001"], pd.to_datetime(DATES)).to_csv(), DATES),
    (saved(np.savetxt, KEYS), None),
    (saved(np.savetxt, KEYS, fmt="%d"), None),
    (saved(np.savetxt, BITS), None),
    (saved(np.savetxt, BITS, fmt="%d", delimiter=","), None),
    (saved(np.savetxt, BITS[:, ::-1], fmt="%d", delimiter=",", header="c3,c2,c1,c0"), None),
    (saved(np.savetxt, np.c_[[1, 2, 3], KEYS], header="time key"), [1, 2, 3]),
    (saved(np.save, KEYS), None),
    (saved(np.save, ["0001", "1110", "0001"]), None),
    (saved(np.save, BITS == 1), None),
    (saved(np.savez, anything=BITS), None),
    (saved(np.savez_compressed, keys=KEYS, times=[1, 2, 3], other=[5, 6]), [1, 2, 3]),
    (json.dumps({"memory": ["0x1", "0xe", "0x1"], "shots": 3}), None),
    (json.dumps({"measurements": BITS.tolist(), "measuredQubits": [0, 1, 2, 3]}), None),
    (json.dumps(BITS.tolist()), None),
    ("time,c0,c1,c2,c3\n-,-,-,-,-\n1,1,0,0,0\n2,0,1,1,1\n3,1,0,0,0\n", [1, 2, 3]),
    ("n,time,key\n" + "# remark\n" * 9 + rows("7,{t},{k}\nn,time,key\n"), DATES),
    ("time,shot\n" + rows("{t},{k}\n"), DATES),
    (json.dumps([{"time": t, "key": f"{k:04b}"} for t, k in zip(DATES, KEYS, strict=True)]), DATES),
]


@pytest.mark.parametrize(("content", "times"), FORMS, ids=lambda value: repr(value)[:30])
def test_forms(content, times):
    packed = gzip.compress(as_bytes(content))
    for shots in (piped(content), filed(content, expected_width=4), filed(content), filed(packed)):
        assert (shots.keys().tolist(), shots.width, shots.times) == (KEYS, 4, times)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(2, 200), st.integers(0, 99))
def test_every_width_comes_back(width, seed):
    bits = np.random.default_rng(seed).integers(0, 2, (9, width))
    bits[0, -1], bits[1, -1] = 0, 1
    keys = ["".join(map(str, row[::-1])) for row in bits]
    for content in (
        "\n".join(keys),
        "".join(f"{int(key, 2):#x}\n" for key in keys),
        pd.DataFrame(bits).add_prefix("c").to_csv(),
        saved(np.save, bits),
    ):
        assert np.array_equal(filed(content).bits(), bits)


@pytest.mark.slow
def test_a_matlab_file_with_jobs_of_repeated_readings():
    states = np.random.default_rng(1).integers(0, 2, (30, 5, 1), np.uint8)
    savemat("spin.mat", {"repeats": 30, "kind": "spin", "states": states})
    shots = read_shots("spin.mat")
    assert np.array_equal(shots.bits()[:, 0], states.ravel()) and shots.job(12) == 2


@pytest.mark.parametrize("largest", [1, 3])
def test_a_row_for_each_job_beside_their_times(largest):
    keys = np.random.default_rng(1).integers(0, largest + 1, (6, 4))
    shots = filed(saved(np.savez, keys=keys, job_times=np.arange(6) * 60.0))
    assert shots.keys().tolist() == keys.ravel().tolist()
    assert (shots.job(9), shots.time(9), shots.jobs[0].name) == (2, 120, "shots")


@pytest.mark.parametrize("form", ["// run 7\n{}", "```json\n{}\n```\n"])
def test_json_under_a_remark(form):
    assert filed(form.format('{"memory": ["01", "10"]}')).keys().tolist() == [1, 2]


@pytest.mark.parametrize("name", ["id", "shot_idx", "anything", "created_at", "ts"])
def test_rows_run_backwards_under_any_name(name):
    order = pd.date_range("2026-03-04", periods=30, freq="s") if "_at" in name else range(30)
    frame = pd.DataFrame({name: order, "key": ["01", "10", "00"] * 10})
    assert len(filed(frame.to_csv(index=False))) == 30
    with pytest.raises(InputError, match="time order"):
        filed(frame[::-1].to_csv(index=False))


def test_doubtful_columns():
    with pytest.warns(QcpWarning, match="'x' falls throughout"):
        filed("x,key\n" + "".join(f"{-n / 3},01\n" for n in range(20)))
    with pytest.warns(QcpWarning, match="pandas' header"):
        filed("0,1\n1,1\n1,0\n")
    with pytest.warns(QcpWarning, match="could be shots: 'runtime'"):
        assert filed("runtime,key\n3,01\n1,01\n2,00\n").times is None


def test_files_are_read_once_each_and_in_the_order_of_their_numbers():
    keys = np.random.default_rng(1).integers(0, 4, (12, 50))
    for number, job in enumerate(keys):
        np.save(f"job{number}.npy", job)
    with pytest.warns(QcpWarning, match="order of their names"):
        assert np.array_equal(read_shots(sorted(Path().glob("job*"))).keys(), keys.ravel())
    assert read_shots(["job2.npy", "job1.npy"]).jobs[0].name == "job2.npy"
    np.save("early.npy", keys[0, :30])
    with pytest.warns(QcpWarning, match="count only once"):
        shots = read_shots(["early.npy", "job0.npy", "job1.npy", "job0.npy"])
    assert np.array_equal(shots.keys(), keys[:2].ravel())
    with pytest.raises(InputError, match="is a folder"):
        read_shots(".")


def test_flags_choose():
    two = saved(np.savez, a=KEYS, b=[3, 2, 3])
    with pytest.raises(InputError, match=r"several arrays \(a, b\)"):
        filed(two)
    assert filed(two, array="b").keys().tolist() == [3, 2, 3]
    assert [shots.width for shots in read_circuits("shots")] == [4, 2]
    table = "x,y,z\n0,1,011\n1,1,100\n"
    assert filed(table, column="z").keys().tolist() == [3, 4]
    assert filed(table, column="y,x").keys().tolist() == [1, 3]
    assert filed(table, column="2", bit_order="left").keys().tolist() == [6, 1]
    assert filed(saved(np.save, BITS[:, ::-1]), bit_order="right").keys().tolist() == KEYS
    assert filed("1 001\n0 110\n", register="c1").keys().tolist() == [1, 0]


def test_a_column_of_jobs_marks_their_starts_across_batches():
    shots = piped("job,key\na,0001\na,0000\nb,0001\nb,0001\n")
    assert [(job.start, job.name) for job in shots.jobs] == [(0, "a"), (2, "b")]


def test_ten_is_decimal_or_binary_as_the_other_keys_show():
    assert piped("10\n0\n11\n2\n").keys().tolist() == [10, 0, 11, 2]
    assert piped("10\n0\n11\n100\n").keys().tolist() == [2, 0, 3, 4]
    assert piped("10\n0\n11\n", bit_order="right").keys().tolist() == [2, 0, 3]
    with pytest.raises(InputError, match="may be a decimal number"):
        piped("10\n0\n11\n")
    with pytest.warns(QcpWarning, match="read as bits"):
        assert filed("10\n0\n11\n").width == 2


@pytest.mark.parametrize(
    "content",
    [
        "0001\n1110\n0001\n00",
        "0001\n1110\n0001\n0",
        "1\n14\n1\n1",
        rows("{t},{k}\n") + "2025-03-01 10:0",
        rows("{k},{t}\n") + "0000,2025-03-01 10:0",
        "key,time\n" + rows("{k},{t}\n", [101, 102, 103]) + "0000,10",
        "1,0,0,0\n0,1,1,1\n1,0,0,0\n0,1,",
    ],
)
def test_a_half_written_line_waits(content):
    for read in (piped, filed):
        with pytest.warns(QcpWarning, match="half-written"):
            assert read(content).keys().tolist() == KEYS


def test_a_row_that_is_commented_out_is_mentioned():
    with pytest.warns(QcpWarning, match="'#2,0000', are comments"):
        assert len(filed("time,key\n1,0001\n#2,0000\n3,0001\n")) == 2


@pytest.mark.parametrize(
    "content",
    [
        '{"0001": 5, "1110": 3}',
        '{"counts": {"0001": 5}, "shots": 5}',
        "Counter({'0001': 5})",
        "0001: 5\n1110: 3\n",
        "0001,5\n1110,3\n",
        pd.Series({"0001": 5, "1110": 3}).to_csv(),
        "outcome,count\n0001,5\n0001,3\n",
        "time,key,frequency\n1,0001,5\n1,0000,3\n2,0001,4\n",
        "".join(f"{key:04b}\n" * 60 for key in (0, 1, 2, 8)),
        saved(np.save, np.arange(16) * 40),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_counts_are_refused_for_having_no_order(content):
    with pytest.raises(InputError, match="no order"):
        filed(content, expected_width=4)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no shots"),
        ("time,key\n", "no shots"),
        ("0001\n0002\n", "line 2: '0002' is not a key"),
        ("0001\n" * 700 + "lost\n0001\n", "line 701"),
        ("0001\n#N/A\n0001\n", "line 2"),
        ("NaN\n0001\n", "line 1"),
        ("time,key\n0.5,NaN\n1,0001\n", "line 2"),
        ("time,key\n0.5,0001\n0.6,\n", "line 3"),
        ("0001\n110\n", "leading zeros"),
        ("001\n110\n", "not a key of 4 bits"),
        ("shot,time,key\n0,0.5,\n", "column of keys is empty"),
        ("1000,0001\n1001,0001\n", "which entry"),
        ("1,0.5,0001\n", "which entry is the time"),
        ("0.5,0001\n0001\n", "line 2"),
        ("0,0,0,1\n0,0,2,1\n", "line 2"),
        ("0" * 300_000, "too long"),
        (pickle.dumps(KEYS), "pickle"),
        (gzip.compress(pickle.dumps(KEYS), mtime=0), "pickle"),
        (saved(np.save, np.array([{}]), allow_pickle=True), "plain numbers"),
        (saved(np.savez, a=np.array([{}, {}])), "pickle"),
        (saved(np.save, KEYS)[:-3], "plain numbers"),
        (gzip.compress(b"0001\n" * 9, mtime=0)[:-9], "cut short"),
        ('{"pub_results": [7]}', "a sampler's result, but is damaged"),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_refusals(content, message):
    with pytest.raises(InputError, match=message):
        filed(content, expected_width=4)


def test_too_much_is_refused_before_it_is_parsed(monkeypatch):
    monkeypatch.setattr("qcp.shots.files.ShotTable", None)
    with pytest.raises(InputError, match="limit of 20,000,000 shots"):
        filed(gzip.compress(b"0\n" * 10**6) * 21)
    monkeypatch.setattr("qcp.shots.files.MAX_SHOT_FILE_BYTES", 10**6)
    with pytest.raises(InputError, match="limit of 1 MB"):
        filed(gzip.compress(b"0" * 2 * 10**6))
    monkeypatch.setattr("qcp.shots.files.MAX_WHOLE_SHOT_BYTES", 10**6)
    with zipfile.ZipFile("large.npz", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("keys.npy", saved(np.save, np.zeros(10**6)))
    with pytest.raises(InputError, match="limit of 1 MB"):
        read_shots("large.npz")
