"""`compare`, `auto` on a noisy device, and `device_wrong`."""

import json
import re
from types import SimpleNamespace

import pytest
from matplotlib.figure import Figure

import qcp
from qcp.cli import main
from qcp.devices.device import as_device
from qcp.experiment.choosing import auto
from qcp.experiment.choosing.contender import contender, placed

PHASE = qcp.Problem("id", "rz(0.8*pi)", 4)


@pytest.fixture(scope="module")
def boston():
    return as_device("fake_boston")


@pytest.fixture(scope="module")
def manila():
    return as_device("fake_manila")


@pytest.mark.slow
def test_auto_passes_over_a_tester_that_another_beats_on_the_device(boston):
    problem = qcp.Problem("id", "amplitude_damping(0.9)", 2)
    chosen = qcp.design(problem, backend=boston)
    assert (qcp.design(problem).kind, chosen.kind) == ("sdp", "local")
    rows = {row.kind: row for row in qcp.compare(problem, boston).rows if row.decoder == "plain"}
    assert rows["local"].success > rows["sdp"].success and rows["local"].wrong < rows["sdp"].wrong
    # Whoever expected the wider tester may have named more qubits than this one needs.
    many = rows["sdp"].qubits
    assert qcp.compile(chosen, boston, qubits=many).qubits == many[: len(rows["local"].qubits)]


@pytest.mark.parametrize(
    ("first", "rival", "taken", "noted"),
    [
        ((0.6, 0.1), (0.6, 0.09), True, False),
        ((0.6, 0.1), (0.7, 0.11), False, False),
        ((0.6, 0.1), (0.58, 0.04), False, True),
        ((0.6, 0.1), (0.56, 0.04), False, False),
        ((0.6, 0.1), (0.58, 0.06), False, False),
        ((0.6, 0.006), (0.59, 0.002), False, False),
        ((0.2, 0.7), (0.15, 0.02), True, False),
    ],
)
def test_the_rule_of_auto(monkeypatch, recwarn, manila, first, rival, taken, noted):
    def predicted(tester):
        success, wrong = {"online": first, "local": rival}.get(tester.kind, (0, 1))
        compiled = SimpleNamespace(device=manila)
        return SimpleNamespace(
            tester=tester, kind=tester.kind, success=success, wrong=wrong, compiled=compiled
        )

    monkeypatch.setattr(auto, "placed", lambda tester, *_: tester)
    monkeypatch.setattr(auto, "contender", predicted)
    monkeypatch.setattr(auto, "KINDS", {kind: auto.KINDS[kind] for kind in ("online", "local")})
    chosen = qcp.design(qcp.Problem("id", "rz(2)", 2), criterion="min-error", backend=manila)
    assert chosen.kind == ("local" if taken else "online")
    assert any("local tester" in str(warning.message) for warning in recwarn) == noted
    assert qcp.design(qcp.Problem("id", "z", 2), backend=manila).kind == "online"


@pytest.mark.slow
def test_device_wrong_is_kept_on_fresh_shots_and_its_choice_travels(boston):
    tester = qcp.design(PHASE, "local", backend=boston, device_wrong=0.02, qubits=[22])
    choice, report = tester.choice, qcp.run(tester, boston, 1500, 7)
    assert choice.qubits[0] == 22
    assert (report.plan.request.qubits, report.confidence) == (choice.qubits, choice.confidence)
    predicted = contender(placed(tester, boston, None), choice.confidence)
    assert 0.018 < predicted.wrong <= 0.02
    assert report.observed.wrong == pytest.approx(predicted.wrong, abs=0.005)
    assert report.observed.success == pytest.approx(predicted.success, abs=0.02)
    with pytest.warns(qcp.QcpWarning, match="chosen for at most 0.02"):
        qcp.run(tester, boston, 1, decoder="calibrated", confidence=0)
    assert qcp.compile(tester, boston, qubits=[56]).qubits[0] == 56
    assert qcp.compile(tester, "fake_manila").qubits != choice.qubits


@pytest.mark.slow
def test_a_limit_out_of_reach_gives_the_least_that_can_be_reached(manila):
    with pytest.raises(qcp.InputError, match="least that can be reached") as refusal:
        qcp.design(PHASE, "online", backend=manila, device_wrong=1e-7)
    least = float(re.search(r"reached is (\S+)", str(refusal.value))[1])
    tester = qcp.design(PHASE, "online", backend=manila, device_wrong=least)
    found = contender(placed(tester, manila, None), tester.choice.confidence)
    assert found.decoder == "calibrated" and found.wrong <= least and found.success > 0.005


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"device_wrong": 0.02}, "name the backend"),
        ({"device_wrong": 0.02, "backend": "aer"}, "has no noise"),
        ({"device_wrong": 0, "backend": "aer"}, "above 0"),
        ({"device_wrong": "few", "backend": "aer"}, "above 0"),
        ({"device_wrong": 0.02, "max_wrong": 0.01, "backend": "aer"}, "leave those out"),
        ({"kind": "relay", "within": 1}, "within: the relay tester .* use the online tester"),
    ],
)
def test_what_design_refuses(options, message):
    with pytest.raises(qcp.InputError, match=message):
        qcp.design(PHASE, **options)


def test_a_comparison_lists_what_fits_and_says_why_the_rest_does_not(manila):
    found = qcp.compare(PHASE, manila, criterion="min-error", kinds=["online", "relay"], qubits=[2])
    assert [(row.kind, row.decoder) for row in found.rows] == [
        ("online", "plain"),
        ("online", "calibrated"),
    ]
    plain, calibrated = found.rows
    assert plain.qubits[0] == 2 and calibrated.wrong <= plain.wrong
    length = max(
        plain.compiled.circuit(k).estimate_duration(manila.backend.target) for k in range(5)
    )
    assert plain.duration == pytest.approx(length)
    assert f"{plain.success:.4f}" in str(found) and "No relay: " in str(found)
    header, _, *lines = str(found).splitlines()[2:6]
    assert {len(line) for line in lines} == {len(header)}
    line = qcp.plots.comparison(found, ax=Figure().subplots()).lines[0]
    assert line.get_xydata().tolist() == [[row.wrong, row.success] for row in found.rows]
    for options, message in ({"kinds": ["best"]}, "kinds: "), ({"qubits": [9]}, "qubits"):
        with pytest.raises(qcp.InputError, match=message):
            qcp.compare(PHASE, manila, **{"kinds": ["online"]} | options)


def test_the_command_compares_within_a_window(capsys, tmp_path):
    words = "compare --before id --after rz(1) --steps 5 --backend fake_manila --tester online"
    with pytest.raises(SystemExit, match="0"):
        main([*words.split(), "--within", "1", "--json", "--plot", str(tmp_path / "c.png")])
    found = json.loads(capsys.readouterr().out)
    assert found["within"] == 1 and (tmp_path / "c.png").exists()
    tester = qcp.design(qcp.Problem("id", "rz(1)", 5), "online", within=1)
    report = qcp.run(tester, "fake_manila", 1000, 1, decoder="calibrated")
    for row, outcome in zip(found["rows"], (report.plain, report.observed), strict=True):
        assert (row["success"], row["wrong"]) == pytest.approx(
            (outcome.success, outcome.wrong), abs=0.02
        )
