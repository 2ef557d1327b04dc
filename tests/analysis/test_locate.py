"""`locate` names a change point when the counts single it out, and never otherwise."""

import json
from collections import Counter

import numpy as np
import pytest

import qcp
from qcp.analysis.evidence import Evidence, on_noisy_device
from qcp.devices.device import PORTABLE
from qcp.experiment.choosing.for_export import design_for_export
from qcp.experiment.design import checked_request
from qcp.testers.variational import VariationalTester

# Several of these testers are weak on purpose.
pytestmark = pytest.mark.filterwarnings("ignore:.*hardly beats guessing")


def template(folder, after, steps, **settings):
    tester = qcp.design(qcp.Problem("id", after, steps), **settings)
    qcp.export(tester, folder, template=True)
    return tester


def misread(counts, probability, random):
    """The same shots, with each bit flipped at random."""
    bits = np.array([list(map(int, key)) for key in Counter(counts).elements()])
    bits ^= random.random(bits.shape) < probability
    return Counter("".join(map(str, row)) for row in bits)


def shots_at(tester, point, shots=2000, **settings):
    return qcp.run(tester, shots=shots, seed=1, change_points=[point], **settings).raw_counts[point]


@pytest.mark.slow
@pytest.mark.parametrize("noisy", [False, True])
@pytest.mark.parametrize("angle", [0.05, 0.2])
def test_misread_flags_are_no_change(tmp_path, angle, noisy):
    counts = shots_at(template(tmp_path, f"rz({angle})", 9), 9)
    random = np.random.default_rng(0)
    for _ in range(20):
        found = qcp.locate(tmp_path, misread(counts, 0.015, random), noisy=noisy)
        assert found.change_point is None
        assert f"undetermined, as {found.reason}" in repr(found)
        assert found.to_dict()["reason"] == found.reason


@pytest.mark.parametrize("point", [0, 4, 9])
def test_a_clear_signal_is_found_through_misread_flags(tmp_path, point):
    counts = shots_at(template(tmp_path, "rz(1.5)", 9), point)
    found = qcp.locate(tmp_path, misread(counts, 0.015, np.random.default_rng(0)), noisy=True)
    assert (found.change_point, found.reason) == (point, None)


@pytest.mark.slow
@pytest.mark.parametrize("noisy", [False, True])
@pytest.mark.parametrize("angle", [0.3, 1.0, 2.0])
def test_a_drift_of_the_other_sign_is_not_called_no_change(tmp_path, angle, noisy):
    tester = template(tmp_path, f"rz({angle})", 7)
    for point in range(7):
        counts = shots_at(tester, point, actual_after=f"rz({-angle})")
        assert qcp.locate(tmp_path, counts, noisy=noisy).change_point in (None, point)


@pytest.mark.parametrize("kind", ["sdp", "local"])
def test_minimum_error_goes_by_likelihood_and_not_by_the_most_frequent_answer(tmp_path, kind):
    tester = template(tmp_path, "amplitude_damping(0.3)", 3, kind=kind, criterion="min-error")
    assert (tester.confusion().argmax(axis=1) != range(4)).any()
    for point in range(4):
        found = qcp.locate(tmp_path, shots_at(tester, point))
        assert (found.change_point, found.consistent) == (point, True)


def test_a_few_shots_of_a_tester_that_may_be_wrong_single_out_nothing(tmp_path):
    tester = template(tmp_path, "rz(0.2)", 3, criterion="min-error")
    found = qcp.locate(tmp_path, shots_at(tester, 1, shots=3))
    assert found.change_point is None and "more shots" in found.reason


def test_equal_channels_are_named_as_the_reason(tmp_path):
    tester = template(tmp_path, "id", 2, criterion="min-error")
    assert "the same channel" in qcp.locate(tmp_path, shots_at(tester, 1)).reason


@pytest.mark.slow
@pytest.mark.parametrize("noisy", [False, True])
@pytest.mark.parametrize("criterion", ["unambiguous", "min-error"])
def test_a_window_holds_the_change_point(tmp_path, criterion, noisy):
    tester = template(tmp_path, "rz(0.5)", 23, within=2, criterion=criterion)
    random = np.random.default_rng(1)
    for point in (0, 4, 11, 12, 21):
        counts = shots_at(tester, point)
        found = qcp.locate(tmp_path, misread(counts, 0.002 * noisy, random), noisy=noisy)
        first, last = found.window
        assert first <= point <= last <= first + 4, found
        assert first <= found.change_point <= last and f"from {first} to {last}" in repr(found)
        assert (found.to_dict()["within"], found.to_dict()["window"]) == (2, [first, last])


@pytest.mark.parametrize("point", [3, 4])
def test_two_answers_leave_only_the_change_points_that_fit_both(tmp_path, point):
    counts = shots_at(template(tmp_path, "rz(0.6)", 9, kind="online", within=2), point)
    found = qcp.locate(tmp_path, counts)
    assert sorted(found.answers) == [2, 5] and found.window == (3, 4)
    assert found.change_point == point and "from 3 to 4" in repr(found)


def test_a_stray_answer_does_not_cut_off_the_true_change_point(tmp_path):
    tester = template(tmp_path, "rz(0.6)", 9, kind="online", within=2)
    stray = next(key for key in shots_at(tester, 5) if tester.decode(key) == 5)
    for noisy in (False, True):
        first, last = qcp.locate(tmp_path, shots_at(tester, 2) | {stray: 1}, noisy=noisy).window
        assert first <= 2 <= last


def test_one_shot_names_a_window_and_never_a_wrong_one(tmp_path):
    tester = template(tmp_path, "rz(0.5)", 11, within=2)
    for point in range(12):
        for key in shots_at(tester, point, 30):
            if tester.decode(key) is not None:
                first, last = qcp.locate(tmp_path, {key: 1}).window
                assert first <= point <= last


def test_a_change_point_needs_odds_of_a_thousand(tmp_path):
    tester = template(tmp_path, "rz(1)", 1, criterion="min-error")
    key = next(key for key in shots_at(tester, 0, 50) if tester.decode(key) == 0)
    odds = np.divide(*tester.confusion()[:, 0])
    enough = int(np.log(1000) / np.log(odds)) + 1
    assert qcp.locate(tmp_path, {key: enough - 1}).change_point is None
    assert qcp.locate(tmp_path, {key: enough}).change_point == 0


def test_a_bad_fit_has_to_lead_by_more():
    scores, first = np.array([0.0, -10.0]), np.array([True, False])
    assert Evidence(scores, -np.inf, misfit=3.0).singles_out(first)
    assert not Evidence(scores, -np.inf, misfit=3.2).singles_out(first)


def test_a_slight_surplus_over_stray_answers_may_be_noise_alone():
    rows = np.column_stack([0.3 * np.eye(21)[[10]], [0.7]])
    counts = np.array([20] * 21 + [580])
    counts[10] = 35
    assert not on_noisy_device(rows, counts).singles_out(np.array([True]))
    counts[10] = 70
    assert on_noisy_device(rows, counts).singles_out(np.array([True]))


@pytest.mark.parametrize(("quiet", "suggests_drift"), [(105, False), (125, True)])
def test_too_many_answers_of_no_change_are_no_all_clear(quiet, suggests_drift):
    rows = np.column_stack([0.1 * np.eye(4), [0.9] * 4])
    assert (
        on_noisy_device(rows, np.array([0, 0, 0, quiet, 1000 - quiet])).suggests_drift
        is suggests_drift
    )


def test_a_tester_that_is_now_built_otherwise_gives_only_its_answers(tmp_path):
    tester = template(tmp_path, "rz(1)", 2, criterion="min-error")
    content = json.loads((tmp_path / "manifest.json").read_text())
    content["plan"]["predicted"][1][0] -= 0.001
    (tmp_path / "manifest.json").write_text(json.dumps(content))
    found = qcp.locate(tmp_path, shots_at(tester, 1))
    assert (found.change_point, found.consistent, found.shots) == (None, None, 2000)
    assert next(iter(found.answers)) == 1
    assert "not the one that qcp now builds" in repr(found)


@pytest.mark.slow
def test_a_local_tester_is_built_again_without_a_coin_if_it_had_none(tmp_path):
    """The command, a noisy backend and earlier releases all give one without."""
    problem = qcp.Problem("ket(0)", "ket(+)", 5)
    request = checked_request("local", max_wrong=0.01)
    tester = design_for_export(problem, request, PORTABLE).tester
    assert qcp.design(problem, "local", max_wrong=0.01).success > tester.success + 0.001
    qcp.export(tester, tmp_path, template=True)
    found = qcp.locate(tmp_path, shots_at(tester, 2), bit_order="right")
    assert (found.change_point, found.consistent) == (2, True)


@pytest.mark.slow
def test_a_variational_tester_need_not_be_trained_again(tmp_path):
    """One for a noisy backend has another circuit than qcp would build. So has this one."""
    problem = qcp.Problem("id", "amplitude_damping(0.9)", 3)
    request = checked_request("variational", criterion="min-error")
    skewed = qcp.Problem("id", "amplitude_damping(0.9)", 3, prior=[0.01, 0.97, 0.01, 0.01])
    other = qcp.design(skewed, "local", criterion="min-error")
    tester = VariationalTester(problem, request, other.core)
    qcp.export(tester, tmp_path, template=True)
    counts = shots_at(tester, 1)
    found = qcp.locate(tmp_path, counts, bit_order="right")
    assert (found.change_point, found.consistent) == (1, True)

    content = json.loads((tmp_path / "manifest.json").read_text())
    (tmp_path / "manifest.json").write_text(json.dumps(content | {"confusion": None}))
    assert "likelihood of its answers is unknown" in qcp.locate(tmp_path, counts).reason
    (tmp_path / "manifest.json").write_text(json.dumps(content | {"confusion": [[1.0]]}))
    with pytest.raises(qcp.InputError, match="'confusion' is not of the right size"):
        qcp.locate(tmp_path, counts)


@pytest.mark.parametrize("name", ["change_point_1.json", "change_point_2026.json", "template.json"])
def test_the_only_result_may_be_in_a_file_of_any_name(tmp_path, name):
    qcp.export(qcp.design(qcp.Problem("id", "rz(0.8*pi)", 3)), tmp_path / "flat", uses="id")
    (tmp_path / name).write_text('{"0100": 70, "0000": 30}')
    assert qcp.locate(tmp_path / "flat", tmp_path / name).change_point == 2


def test_a_librarys_name_does_not_turn_rows_of_bits_around(tmp_path):
    template(tmp_path, "rz(0.8*pi)", 3, kind="deferred")
    rows = np.array([[0, 1, 0, 0]] * 9)
    for library in ("ionq", "pytket"):
        assert qcp.locate(tmp_path, rows, bit_order=library).change_point == 1
    with pytest.raises(qcp.InputError, match="from either side"):
        qcp.locate(tmp_path, rows, bit_order="qiskit")


def test_small_decimal_keys_are_refused_with_the_way_to_read_them_by_bit(tmp_path):
    template(tmp_path, "rz(0.8*pi)", 3)
    keys = ["2", "0", "2"]
    with pytest.raises(qcp.InputError, match="--bit-order qiskit"):
        qcp.locate(tmp_path, keys)
    assert qcp.locate(tmp_path, keys, bit_order="qiskit").change_point == 1
