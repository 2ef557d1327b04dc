import json
from collections import Counter

import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError

import qcp
from qcp.analysis.analyze import analyze
from qcp.analysis.locate import locate
from qcp.errors import InputError, QcpWarning
from qcp.exports.export import export
from tests.exports.exact import reloaded

TESTER = qcp.design(qcp.Problem("id", "rz(0.8*pi)", 3, "geometric(0.3)"))
NAMES = [f"change_point_{point}.qasm" for point in range(4)]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return export(TESTER, tmp_path_factory.mktemp("all"), "qasm2")[0].parent


@pytest.fixture(scope="module")
def template(tmp_path_factory):
    return export(TESTER, tmp_path_factory.mktemp("template"), template=True)[None].parent


@pytest.fixture(scope="module")
def ran():
    return qcp.run(TESTER, shots=400, seed=3)


def named(report):
    return {NAMES[point]: counts for point, counts in report.raw_counts.items()}


def respelled(counts, spell):
    return {name: {spell(key): n for key, n in entry.items()} for name, entry in counts.items()}


def test_the_same_report_as_run(folder, ran, tmp_path):
    (tmp_path / "counts.json").write_text(json.dumps(named(ran)))
    expected = ran.to_dict() | {"backend": "any backend", "seed": None}
    expected |= {"echo": False, "frame": False}
    for counts in (tmp_path / "counts.json", named(ran), ran.raw_counts):
        assert analyze(folder, counts).to_dict() == expected


def test_feed_forward_in_qasm2_runs_and_is_read(tmp_path):
    tester = qcp.design(qcp.Problem("id", "amplitude_damping(0.9)", 2), "local")
    counts = {
        path.name: AerSimulator().run(reloaded(path), seed_simulator=k << 32).result().get_counts()
        for k, path in export(tester, tmp_path, "qasm2").items()
    }
    report = analyze(tmp_path, counts)
    assert report.consistent
    assert report.predicted.success == pytest.approx(0.416770, abs=1e-5)


def test_some_of_the_files(folder, ran):
    counts = named(ran)
    report = analyze(folder, {NAMES[3]: counts[NAMES[3]], NAMES[2]: {}, NAMES[1]: counts[NAMES[1]]})
    assert report.change_points == (1, 3)
    assert (report.counts == ran.counts[[1, 3]]).all()
    assert report.consistent and "Only the 2 change points" in repr(report)


def test_spellings_of_one_name_or_key_are_added(folder):
    counts = {
        "out\\Change_Point_0.QASM": {"0001": 1, "00 01": 2, "0x1": 4},
        "change_point_0": {"0b0001": 8, "0000": 5},
        0: {"0001": 16},
    }
    assert analyze(folder, counts, noisy=True).raw_counts == {0: {"0001": 31, "0000": 5}}


def test_a_run_that_is_saved_in_two_forms_counts_once(template, tmp_path):
    counts = {"0010": 600, "0110": 250, "0000": 140, "0100": 10}
    (tmp_path / "counts.json").write_text(json.dumps(counts))
    (tmp_path / "shots.txt").write_text("\n".join(Counter(counts).elements()))
    with pytest.warns(QcpWarning, match="shots.txt .* taken for a copy and left out"):
        found = locate(template, tmp_path, noisy=True)
    assert found.answers == locate(template, counts, noisy=True).answers


def test_runs_whose_counts_stand_under_other_keys_are_added(template):
    counts = {"0010": 650, "0000": 300, "0110": 30, "0001": 20}
    mirrored = {key[::-1]: count for key, count in counts.items()}
    with pytest.warns(QcpWarning, match="2 results are added up"):
        assert locate(template, [mirrored, counts], noisy=True).change_point is None


def test_equal_counts_of_a_few_shots_are_two_runs(template, tmp_path):
    (tmp_path / "counts.json").write_text(json.dumps({"0010": 2, "0000": 1}))
    (tmp_path / "shots.txt").write_text("0010\n0000\n0010\n")
    assert locate(template, tmp_path, noisy=True).answers == {1: 4}


@pytest.mark.parametrize("noisy", [False, True])
def test_bit_order(folder, ran, noisy):
    flipped = respelled(named(ran), lambda key: key[::-1])
    assert (analyze(folder, flipped, bit_order="left", noisy=noisy).counts == ran.counts).all()
    with pytest.warns(QcpWarning, match="--bit-order left"):
        assert analyze(folder, flipped, noisy=noisy).consistent is (None if noisy else False)


def test_one_wrong_answer_fails_unless_the_device_is_noisy(folder, ran):
    counts = named(ran)
    counts[NAMES[2]] = counts[NAMES[2]] | {"0001": 1}
    assert analyze(folder, counts).consistent is False
    assert analyze(folder, counts, noisy=True).consistent is None


@pytest.mark.parametrize(
    ("counts", "message"),
    [
        ({NAMES[0]: {"001": 5}}, "change_point_0.qasm.* has 3 bits, but this tester records 4"),
        ({NAMES[0]: {"0x1f": 5}}, "has 5 bits"),
        ({NAMES[0]: {1: 5}}, "may have lost their leading zeros"),
        ({NAMES[0]: {"0a01": 5}}, "not a string of 0s and 1s"),
        ({NAMES[0]: {"0001": 0.5}}, "only probabilities"),
        ({NAMES[0]: {"0001": -1}}, "at least 0"),
        ({NAMES[0]: {"0001": 0}}, "no shots"),
        ({"change_point_4.qasm": {"0001": 5}}, "not in this export"),
        ({"0001": 5}, "under each file's name"),
        (5, "expected a result, a path, or counts"),
    ],
)
def test_bad_counts(folder, counts, message):
    with pytest.raises(InputError, match=message):
        analyze(folder, counts)


@pytest.mark.filterwarnings("ignore::qcp.errors.QcpWarning")
@given(
    st.dictionaries(
        st.sampled_from(NAMES),
        st.dictionaries(st.integers(0, 15), st.integers(1, 10**9), min_size=1),
        min_size=1,
    )
)
def test_no_shot_is_lost(folder, counts):
    report = analyze(folder, respelled(counts, hex))
    for row, name in zip(report.counts, sorted(counts), strict=True):
        expected = Counter()
        for record, count in counts[name].items():
            expected[f"{record:04b}"[::-1].find("1")] += count
        assert row.tolist() == [expected[answer] for answer in (0, 1, 2, 3, -1)]


def test_the_calibrated_decoder_travels_in_the_manifest(tmp_path, folder):
    noise = NoiseModel()
    noise.add_all_qubit_readout_error(ReadoutError([[0.95, 0.05], [0.05, 0.95]]))
    settings = {"backend": noise, "decoder": "calibrated", "confidence": 0.8}
    ran = qcp.run(TESTER, shots=400, seed=1, **settings)
    export(TESTER, tmp_path, **settings)
    report = analyze(tmp_path, ran.raw_counts)
    assert report.to_dict() == ran.to_dict() | {"seed": None, "echo": False, "frame": False}
    assert report.observed.wrong < report.plain.wrong
    assert analyze(tmp_path, ran.raw_counts, decoder="plain").observed == ran.plain
    assert analyze(tmp_path, ran.raw_counts, confidence=0.99).confidence == 0.99
    with pytest.raises(InputError, match="calibrated needs the device's noise model"):
        analyze(folder, ran.raw_counts, decoder="calibrated")


@pytest.mark.parametrize("point", range(4))
def test_a_template_names_an_unknown_change_point(template, ran, point):
    found = locate(template, ran.raw_counts[point])
    if ran.counts[point, point]:
        assert (found.change_point, found.answers) == (point, {point: ran.counts[point, point]})
        assert found.predicted_success == pytest.approx(TESTER.confusion()[point, point])
    assert (found.shots, found.inconclusive, found.consistent) == (400, ran.counts[point, -1], True)


def test_findings_from_few_or_odd_shots(template):
    assert "use 3 is the first that changed" in repr(locate(template, {"1100": 1}))
    silent = locate(template, {"template.qasm": {"0000": 1}})
    assert (silent.change_point, silent.consistent) == (None, True)
    assert locate(template, {"0000": 1000}).consistent is False
    tie = locate(template, {"0001": 2, "1000": 2}, noisy=True)
    assert (tie.change_point, tie.answers, tie.consistent) == (None, {0: 2, 3: 2}, None)


def test_a_template_with_known_change_points(template, folder, ran):
    assert (analyze(template, ran.raw_counts).counts == ran.counts).all()
    with pytest.raises(InputError, match="`locate`"):
        analyze(template, {"template.qasm": ran.raw_counts[1]})
    with pytest.raises(InputError, match="`analyze`"):
        locate(template, ran.raw_counts)
    with pytest.raises(InputError, match="no template"):
        locate(folder, ran.raw_counts[1])
