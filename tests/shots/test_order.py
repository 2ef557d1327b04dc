from collections import Counter
from datetime import datetime, timedelta
from itertools import product

import numpy as np
import pytest

from qcp.errors import InputError, QcpWarning
from qcp.shots.order import check_index, check_times
from qcp.shots.read import read_shots
from qcp.shots.shots import ShotOptions

SPELLINGS = [
    "%Y-%m-%dT%H:%M:%S",
    "%Y-%m-%d %H:%M:%S+01:00",
    "%Y-%m-%d %H:%M:%S UTC",
    "%Y/%m/%d %H:%M",
    "%Y-%m-%d_%H-%M-%S",
    "%Y%m%d_%H%M%S",
    "%m/%d/%Y %H:%M:%S",
    "%m/%d/%y %I:%M:%S %p",
    "%d/%m/%Y %H:%M:%S",
    "%d.%m.%Y %H:%M:%S,%f",
    "%d-%b-%Y %H:%M:%S",
    "%a %b %d %H:%M:%S %Y",
    "%B %d, %Y %I:%M %p",
    "%H:%M:%S",
]


@pytest.mark.parametrize("spelling", SPELLINGS)
@pytest.mark.parametrize("minutes", [1, 50, 24 * 60 + 1])
def test_dates_have_an_order_in_every_spelling(spelling, minutes):
    # Across midnight, noon, and the end of a month.
    moments = [datetime(2026, 1, 31, 23, 50) + timedelta(minutes=minutes * n) for n in range(40)]
    stamps = [moment.strftime(spelling) for moment in moments]
    check_times(stamps)
    with pytest.raises(InputError, match="time order"):
        check_times(stamps[::-1])


@pytest.mark.parametrize(
    "stamps",
    [
        ["0,5", "1", "1,5"],
        ["999", "1,000", "1,001"],
        ["999,5", "1 902,5", "2 103,0"],
        ["shot 9", "shot 10", "shot 11"],
        [1, "", 2],
    ],
)
def test_other_stamps_have_an_order(stamps):
    check_times(stamps)
    with pytest.raises(InputError, match="time order"):
        check_times(stamps[::-1])


def test_a_change_of_clocks_is_no_reversal_but_a_day_is():
    check_times(["25.10.2026 02:59:58", "25.10.2026 02:59:59", "25.10.2026 02:00:00"])
    with pytest.raises(InputError, match="time order"):
        check_times(["24.10.2026 02:00:00"], after="25.10.2026 02:00:00")


def test_an_index_may_start_again_but_not_fall():
    check_index(np.tile(np.arange(2.0), 50), "shot")
    check_index(np.r_[0:50, 2:50].astype(float), "shot")
    for index in (np.arange(100.0)[::-1], np.random.default_rng(1).permutation(100) * 1.0):
        with pytest.raises(InputError, match="time order"):
            check_index(index, "shot")


def drawn(rng, shots, width, probability):
    return (rng.random((shots, width)) < probability) @ (1 << np.arange(width))


@pytest.mark.parametrize(
    ("jobs", "shots", "width", "probability"),
    [
        (1, 1000, 4, 0.02),
        (4, 1000, 4, 0.02),
        (60, 100, 4, 0.02),
        (9, 500, 2, 0.4),
        (3, 300, 40, 0.5),
    ],
)
def test_sorted_jobs_are_refused(jobs, shots, width, probability):
    keys = drawn(np.random.default_rng(1), jobs * shots, width, probability)
    read_shots(keys)
    for step in (1, -1):
        with pytest.raises(InputError, match="grouped by key"):
            read_shots(np.sort(keys.reshape(jobs, shots))[:, ::step].ravel())


def test_other_groupings_are_refused():
    rng = np.random.default_rng(2)
    jobs = [drawn(rng, 1000, 4, 0.05) for _ in range(20)]
    from_counts = [np.array(list(Counter(job).elements())) for job in jobs]
    one_bit = [np.sort(drawn(rng, 300, 1, 0.5)) for _ in range(2)]
    wide = np.unique(rng.integers(0, 2, (300, 156)), axis=0)[:, ::-1]
    one_among_many = np.array([*jobs[:9], from_counts[9]])
    for source, times in [
        (np.concatenate(from_counts), None),
        (np.array(one_bit)[:, :, None], [1, 2]),
        (wide, None),
        ({"keys": one_among_many, "job_times": range(10)}, None),
    ]:
        with pytest.raises(InputError, match="grouped by key"):
            read_shots(source, times)
    with pytest.warns(QcpWarning, match="one block"):
        read_shots(one_bit[0])


@pytest.mark.parametrize(
    ("width", "repeating"), [*product([1, 2, 4], [0, 0.45, 0.9]), (40, 0), (40, 0.45)]
)
def test_shots_in_time_order_are_not_taken_for_grouped(width, repeating):
    """With steps, a glitch, a stuck stretch, and shots that repeat their neighbours."""
    rng = np.random.default_rng(width)
    for _ in range(30):
        lengths = rng.integers([100, 0, 0, 0, 1], [3000, 30, 300, 1000, 99])
        probabilities = [rng.choice([0, 0.002, 0.05, 0.5]), 0.5, 1, rng.choice([0, 0.1, 0.9]), 0]
        keys = np.concatenate(
            [drawn(rng, n, width, p) for n, p in zip(lengths, probabilities, strict=True)]
        )
        fresh = np.where(rng.random(len(keys)) < repeating, 0, np.arange(len(keys)))
        read_shots(keys[np.maximum.accumulate(fresh)], None, ShotOptions(expected_width=width))


RECORD = np.random.default_rng(5).random((8000, 2)) < 0.3


def saved(folder, jobs):
    paths = [folder / f"{number:03}.npy" for number in range(len(jobs))]
    for path, bits in zip(paths, jobs, strict=True):
        np.save(path, bits)
    return paths


@pytest.mark.parametrize(
    "spans",
    [
        [(0, 5000), (3000, 8000)],
        [(3000, 8000), (0, 5000)],
        [(0, 3000), (2900, 6000), (4000, 8000)],
        [(0, 4000), (4000, 8000), (0, 8000)],
        [(0, 8000), (100, 900), (5000, 8000)],
        [(2000, 3000), (0, 8000)],
    ],
)
def test_shots_of_overlapping_jobs_count_once(spans, tmp_path):
    with pytest.warns(QcpWarning, match="count only once"):
        shots = read_shots(saved(tmp_path, [RECORD[start:stop] for start, stop in spans]))
    assert np.array_equal(shots.bits(), RECORD)


@pytest.mark.parametrize("probability", [0, 0.002, 0.01, 0.5])
def test_independent_jobs_lose_no_shot(probability, tmp_path):
    jobs = np.random.default_rng(6).random((300, 1000, 1)) < probability
    assert len(read_shots(saved(tmp_path, jobs))) == 300_000


def test_numbers_in_names_do_not_order_files_of_two_folders(tmp_path):
    paths = [tmp_path / "mon/job10.txt", tmp_path / "tue/job2.txt"]
    for path, key in zip(paths, ("001", "010"), strict=True):
        path.parent.mkdir()
        path.write_text(f"{key}\n")
    assert read_shots(paths).keys().tolist() == [1, 2]


def test_shots_are_not_their_own_clock(tmp_path):
    np.savez(tmp_path / "a.npz", timeseries=[1, 0, 1], other=[0, 0, 1])
    np.savez(tmp_path / "b.npz", timeseries=[1, 0, 1])
    for name, array in (("a.npz", "timeseries"), ("b.npz", None)):
        shots = read_shots(tmp_path / name, None, ShotOptions(array=array))
        assert shots.keys().tolist() == [1, 0, 1]
    (tmp_path / "c.csv").write_text("key,validated\n01,1\n00,0\n01,1\n")
    with pytest.warns(QcpWarning, match="could be shots: 'validated'"):
        assert read_shots(tmp_path / "c.csv").keys().tolist() == [1, 0, 1]
