"""No shot of a file counts twice, and none is lost."""

import hashlib
import os
import shutil
import warnings
from pathlib import Path

import numpy as np
import pytest

import qcp
from qcp.drift.monitor.feeds.reading import read_file
from qcp.shots.copies import FilePart

KEYS = (np.random.default_rng(1).random((9000, 4)) < 0.01) @ (1, 2, 4, 8)
LINES = [f"{key:04b}\n" for key in KEYS]
QUIET = ["0000\n"] * 20


@pytest.fixture(scope="module")
def monitor():
    return qcp.monitor("id", "x", readout_error=0.01)


@pytest.fixture
def give(monitor, tmp_path, monkeypatch):
    """Write a file if there are lines, and read it with the saved watch. Its shots and warnings."""
    monkeypatch.chdir(tmp_path)
    monitor.start().save("watch.json")
    clock = iter(range(10**9, 2 * 10**9))

    def read(name, lines=None):
        if lines is not None:
            Path(name).write_text("".join(lines))
            os.utime(name, (next(clock),) * 2)
        watch = qcp.load_watch("watch.json")
        with warnings.catch_warnings(record=True, action="always") as notes:
            read_file(watch, Path("watch.json"), Path(name))
        return watch.shots, " ".join(str(note.message) for note in notes)

    return read


def test_a_file_that_grows_and_its_copies(give):
    assert give("a", [*LINES[:3000], "00"])[0] == 3000
    assert give("a", LINES[:5000])[0] == give("a")[0] == 5000
    shots, said = give("copy", LINES[:5500])
    assert shots == 5500 and said.endswith("count only once")
    assert give("backup", LINES[:4000])[0] == 5500
    assert give("other", LINES[5500:])[0] == give("all", LINES)[0] == 9000


def test_a_log_that_rolls_over(give):
    give("log", LINES[:1000])
    assert give("log", LINES[1500:2500]) == (2000, "")
    assert give("log.1", LINES[:1500])[0] == 2500


@pytest.mark.parametrize(("kept", "added"), [(1000, 400), (5000, 700)])
def test_a_window_of_the_latest_shots(give, kept, added):
    for start in range(0, 3 * added, added):
        assert give("latest", LINES[start : start + kept])[0] == start + kept


def test_a_quiet_job_counts_again_only_if_it_was_written_again(give):
    assert give("job", QUIET) == (20, "")
    assert give("job")[0] == 20
    shots, said = give("job", QUIET)
    assert shots == 40 and "later job" in said
    shutil.copy2("job", "copy")
    shots, said = give("copy")
    assert shots == 40 and "too uniform" in said
    assert give("job", [*QUIET, "0"])[0] == 40
    assert give("job", QUIET * 2)[0] == 60
    shots, said = give("next", QUIET * 2)
    assert shots == 100 and "too uniform" in said


def test_times_tell_quiet_jobs_apart(give):
    lines = ["time,key\n", *(f"{time},0000\n" for time in range(99))]
    assert give("job", lines[:21]) == (20, "")
    assert give("job", lines[:21])[0] == give("copy", lines[:21])[0] == 20
    assert give("job", [lines[0], *lines[21:41]]) == (40, "")
    assert give("job", [lines[0], *lines[26:46]])[0] == 45


def test_what_the_first_format_remembers_still_counts(give):
    watch = qcp.load_watch("watch.json")
    watch.update(KEYS[:30])
    digest = hashlib.sha256(KEYS[:30].astype(np.uint8).tobytes()).hexdigest()
    watch.record.files[str(Path("a").resolve())] = FilePart(shots=30, digest=digest)
    watch.save("watch.json")
    assert give("a", LINES[:50])[0] == 50


def test_a_large_sorted_file_is_refused_before_any_shot_counts(give):
    with pytest.raises(qcp.InputError, match="grouped by key"):
        give("sorted", [f"{key:04b}\n" * 60_000 for key in (0, 1, 2, 4)])
    assert qcp.load_watch("watch.json").shots == 0


def test_the_shots_before_a_bad_line_count_once(give):
    with pytest.raises(qcp.InputError, match="line 501"):
        give("a", [*LINES[:500], "lost\n", *LINES[500:600]])
    assert qcp.load_watch("watch.json").shots == 500
    assert give("a", LINES[:600])[0] == 600


def test_a_short_earlier_copy_is_not_counted_again(give):
    give("a", LINES[:5000])
    shots, said = give("old", LINES[:1500])
    assert shots == 5000 and "count only once" in said
