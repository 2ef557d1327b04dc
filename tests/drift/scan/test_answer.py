"""What a scan says of records whose changes are known."""

import json
import runpy
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit.primitives import BitArray

import qcp
from qcp.cli import main
from qcp.drift.scan.segmentation import segment
from tests.drift.scan.records import drawn, repeating, unchecked


def holds(interval, shot):
    return interval[0] <= shot <= interval[1]


def test_a_bad_job_and_a_step_are_told_apart_with_their_jobs_and_times():
    probabilities = [[0.5, 0.1, 0.3], [0.5, 0.6, 0.7], [0.5, 0.1, 0.3], [0.35, 0.1, 0.3]]
    bits = drawn(0, probabilities, [7000, 1000, 12_000, 10_000])
    jobs = [BitArray.from_bool_array(job, "little") for job in np.split(bits.astype(bool), 30)]
    found = qcp.scan(jobs, times=1.7e9 + 60 * np.arange(30))
    bad, step = found.changes
    assert (bad.kind, bad.shot, bad.end, bad.job, bad.last_job) == ("stretch", 7000, 8000, 7, 7)
    assert bad.bits == (1, 2) and bad.time == 1.7e9 + 420
    assert (*bad.before, *bad.after) == pytest.approx((0.1, 0.3, 0.6, 0.7), abs=0.04)
    assert (step.kind, step.shot, step.end, step.bits) == ("step", 20_000, None, (0,))
    assert step.time_interval == (1.7e9 + 19 * 60, 1.7e9 + 20 * 60)
    assert "all of job 7" in str(found) and "2023-11-14 22:20:20 UTC" in str(found)


@pytest.mark.parametrize(
    ("probabilities", "lengths", "kinds"),
    [
        ([0.2, 0.4, 0.7], 3000, ["step", "step"]),
        ([0.3, 0.5, 0.3], [3000, 5000, 3000], ["stretch"]),
        ([0.2, 0.95, 0.6, 0.2], [9000, 200, 300, 9000], ["stretch"]),
        ([0.2, 0.95, 0.3], [9000, 200, 9000], ["stretch", "step"]),
        ([0.3, 0.6, 0.45], [6000, 1000, 13_000], ["step", "step"]),
        ([0.3, 0.8, 0.4], 5000, ["step", "step"]),
        (np.linspace(0.3, 0.7, 200), 100, ["wander"]),
        (0.5 + 0.1 * np.sin(np.arange(200) / 10), 100, ["wander"]),
        (0.5 + 0.02 * np.random.default_rng(0).uniform(-1, 1, 800), 1024, ["wander"]),
    ],
    ids=[
        "steps",
        "long",
        "two levels",
        "step in a glitch",
        "overshoot",
        "not back",
        "slope",
        "sine",
        "scatter",
    ],
)
def test_kinds(probabilities, lengths, kinds):
    assert [change.kind for change in qcp.scan(drawn(1, probabilities, lengths)).changes] == kinds


def test_a_tolerance_keeps_only_the_larger_change():
    bits = drawn(2, [0.3, 0.34, 0.6, 0.34], [30_000, 10_000, 1000, 10_000])
    assert [change.kind for change in qcp.scan(bits).changes] == ["stretch", "step"]
    [change] = qcp.scan(bits, tolerance=0.05).changes
    assert holds(change.interval, 40_000) and holds(change.end_interval, 41_000)


def test_a_step_is_seen_through_dependence():
    found = qcp.scan(repeating(3, np.repeat([0.5, 0.6], 10_000), 0.45))
    assert [holds(change.interval, 10_000) for change in found.changes] == [True]
    assert found.correlation == pytest.approx(0.45, abs=0.02)


@pytest.mark.parametrize(
    ("width", "flips"), [(2, [0.02, 0.08]), (40, [0.02, 0.08]), (40, [0.1, 0.9])]
)
def test_the_parity_of_a_bell_pair_is_seen_among_other_bits(width, flips):
    bits = drawn(4, [[0.5] * width], 6000)
    bits[:, -1] = bits[:, 0] ^ drawn(5, flips, 3000)
    [change] = qcp.scan(bits).changes
    assert change.bits == ((0, width - 1),) and holds(change.interval, 3000)


@pytest.mark.parametrize("seed", range(4))
def test_faults_of_every_kind_at_once_are_each_named(seed):
    probabilities = np.full((30_000, 4), [0.5, 0.03, 0.3, 0.02])
    probabilities[6000:7000, 0] = 0.35
    probabilities[14_000:, 1] = 0.08
    probabilities[:, 2] = np.linspace(0.2, 0.6, len(probabilities))
    probabilities[22_000:22_040, 3] = 0.6
    bits = drawn(seed, probabilities, 1)
    bits[:, 1] ^= bits[:, 0]
    named = {(c.kind, bit, round(c.shot, -3)) for c in qcp.scan(bits).changes for bit in c.bits}
    assert {("stretch", 0, 6000), ("step", (0, 1), 14_000), ("stretch", 3, 22_000)} <= named
    assert ("wander", 2) in {entry[:2] for entry in named}


def test_the_parity_of_all_bits_is_seen():
    bits = drawn(6, [[0.5] * 11], 4000)
    bits[:, 0] = bits[:, 1:].sum(axis=1) % 2 ^ drawn(7, [0.05, 0.2], 2000)
    assert qcp.scan(bits).changes[0].names == ("parity of all bits",)


def test_a_glitch_too_faint_for_any_bit_is_seen_in_whole_shots():
    [change] = qcp.scan(drawn(8, [[0.03] * 40, [0.2] * 40, [0.03] * 40], [2000, 12, 2000])).changes
    assert (change.bits, change.shot, change.end) == (("unusual",), 2000, 2012)


def test_hundreds_of_changes_stay_readable():
    found = qcp.scan(drawn(9, [0.01, 0.9] * 200 + [0.01], [400, 20] * 200 + [400]))
    assert [change.kind for change in found.changes] == ["stretch"] * 200
    assert len(str(found).splitlines()) < 20 and "195 smaller" in str(found)


def test_a_run_of_a_rare_value_is_named_with_a_caution():
    def report(probability):
        return str(qcp.scan(drawn(0, [probability, 1, probability], [1000, 12, 1000])))

    assert "repeat their neighbours" in report(0.005)
    assert "Stretch" in report(0.05) and "repeat their neighbours" not in report(0.05)


def test_a_short_record_gets_no_all_clear():
    found = qcp.scan(["0", "1", "1", "0"] * 4)
    assert found.visible_step is None and str(found).startswith("No verdict")
    assert found.to_dict()["verdict"] == "none"
    assert qcp.scan(["0", "1", "1", "0"] * 100).verdict == "steady"


def test_bins_of_unequal_size_are_cut_in_bins():
    shots = np.random.default_rng(0).integers(1, 400, 300)
    probabilities = np.repeat(
        [[0.1, 0.5, 0.5], [0.4, 0.5, 0.9], [0.1, 0.5, 0.9]], [100, 20, 180], axis=0
    )
    cuts = segment(np.random.default_rng(1).binomial(shots[:, None], probabilities), shots)
    assert [(cut.at, cut.columns) for cut in cuts] == [(100, (0, 2)), (120, (0,))]


@given(
    st.lists(st.tuples(st.sampled_from([0, 0.02, 0.5, 1]), st.integers(1, 150)), min_size=1),
    st.integers(1, 3),
    st.sampled_from([0, 0.1, 0.99]),
    st.sampled_from([0, 0.6]),
)
@pytest.mark.filterwarnings("error")
def test_any_record_gives_a_coherent_answer(pieces, width, tolerance, correlation):
    probabilities = np.repeat(*zip(*pieces, strict=True))
    bits = np.transpose([repeating(seed, probabilities, correlation) for seed in range(width)])
    found = qcp.scan(unchecked(bits), tolerance=tolerance, false_alarm=0.1)
    assert str(found) and json.dumps(found.to_dict(), allow_nan=False)
    for change in found.changes:
        assert holds(change.interval, change.shot) and change.before != change.after
        assert change.end is None or 0 <= change.shot < change.end <= len(bits)


@pytest.mark.parametrize(
    ("name", "value"),
    [("tolerance", -0.1), ("tolerance", 5), ("false_alarm", 0), ("false_alarm", float("nan"))],
)
def test_bad_settings_are_named(name, value):
    with pytest.raises(qcp.InputError, match=f"{name}: expected a probability"):
        qcp.scan(["0", "1"], **{name: value})


def test_too_many_bits_are_refused():
    with pytest.raises(qcp.InputError, match="at most 2,000 bits"):
        qcp.scan(["0" * 2001])


def test_the_figure_marks_the_changes_of_its_bit():
    found = qcp.scan(drawn(1, [[0.2, 0.5], [0.4, 0.5]], 3000))
    marks = [
        [line.get_xdata()[0] for line in qcp.plots.chances(found, bit).lines[1:]] for bit in (0, 1)
    ]
    assert marks == [[found.changes[0].shot], []]
    with pytest.raises(qcp.InputError, match="below 2"):
        qcp.plots.chances(found, 2)


def test_the_command_reads_several_files_and_exits_with_5(tmp_path, capsys):
    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main(["scan", *map(str, arguments)])
        return stop.value.code, capsys.readouterr().out

    files = [tmp_path / "monday.txt", tmp_path / "tuesday.txt"]
    for seed, probability in enumerate([0.2, 0.5]):
        np.savetxt(files[seed], drawn(seed, [[0.5, probability]], 2000), "%d")
    status, text = run(files[0])
    assert status == 0 and text.startswith("Steady") and "would have been seen" in text
    status, text = run(*files, "--plot", tmp_path / "scan.svg")
    assert status == 5 and "at the start of job 1 (tuesday.txt)" in text
    assert (tmp_path / "scan.svg").stat().st_size
    status, text = run(*files, "--json", "--bit-order", "right")
    assert status == 5 and json.loads(text)["changes"][0]["bits"] == [0]
    assert run(*files, "--tolerance", 0.4)[0] == 0


def test_the_example_file_is_its_scripts_and_gives_the_guides_report():
    root = Path(qcp.__file__).parent.parent
    table = runpy.run_path(str(root / "examples/make_shots.py"))["table"]()
    assert (root / "examples/shots.csv").read_text(encoding="utf-8") == table
    found = qcp.scan(root / "examples/shots.csv")
    assert str(found) in (root / "docs/guides/scan.md").read_text(encoding="utf-8")
    glitch, step = found.changes
    assert holds(glitch.interval, 1500) and holds(glitch.end_interval, 1700)
    assert holds(step.interval, 4000)
