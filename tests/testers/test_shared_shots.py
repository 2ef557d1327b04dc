"""Two local testers in one circuit, which `local` builds where that keeps a budget best."""

from dataclasses import replace

import numpy as np
import pytest
from qiskit.providers.fake_provider import GenericBackendV2

import qcp
from qcp.decoding import Decoding, Either
from qcp.gates.skeleton import Op
from qcp.gates.slots import slot_kraus
from qcp.testers.circuit import TesterCircuit
from qcp.testers.local_circuits.shared_shots import SharedShotsCircuit
from qcp.testers.local_circuits.with_errors import probe_roles

PAIR = "ket(0)", "ket(+)"


@pytest.fixture(scope="module")
def tester():
    return qcp.design(qcp.Problem(*PAIR, 5), "local", max_wrong=0.01)


def test_it_attains_the_default_lower_bound_and_keeps_the_budget(tester):
    found = qcp.bounds(tester.problem, max_wrong=0.01)
    assert found.lower_method == "two local testers"
    assert tester.success == pytest.approx(found.lower, abs=1e-9)
    assert 0.01 - 1e-6 < tester.rates().wrong.mean() <= 0.01


@pytest.mark.parametrize(
    ("pair", "prior", "within"),
    [
        (PAIR, None, 0),
        (PAIR, "minimax", 0),
        (("id", "amplitude_damping(0.6)"), None, 1),
        # The side that is never wrong tests no use here.
        (("bit_flip(0.1)", "bit_flip(0.4)"), None, 0),
    ],
)
def test_the_merged_gates_do_what_each_tester_does_alone(pair, prior, within):
    problem = qcp.Problem(*pair, 3, prior=prior)
    sides = [
        qcp.design(problem, "local", criterion=name, within=within)
        for name in ("unambiguous", "min-error")
    ]
    merged = SharedShotsCircuit((sides[0].core, sides[1].core), 0.3)
    # The channels are swapped, so that every branch of the circuit is taken.
    for before, after in (problem.before, problem.after), (problem.after, problem.before):
        alone = [side.confusion(before=before, after=after) for side in sides]
        kraus = slot_kraus(before), slot_kraus(after)
        for circuit in TesterCircuit, SharedShotsCircuit:
            rows = circuit.confusion_rows(merged, *kraus, range(4))
            assert rows == pytest.approx(0.7 * alone[0] + 0.3 * alone[1], abs=1e-10)


def test_a_further_reset_of_one_side_spares_the_probe_of_the_other():
    problem = qcp.Problem("id", "amplitude_damping(0.6)", 2)
    plain = qcp.design(problem, "local", criterion="min-error")
    first, *later = plain.skeleton.blocks
    needless = Op("x", (0,)), Op("reset", (0,))
    skeleton = replace(plain.skeleton, blocks=(needless + first, *later))
    resetting = TesterCircuit(skeleton, plain.decoding, probe_roles(skeleton))
    merged = SharedShotsCircuit((plain.core, resetting), 0.3)
    kraus = slot_kraus(problem.before), slot_kraus(problem.after)
    rows = TesterCircuit.confusion_rows(merged, *kraus, range(3))
    assert rows == pytest.approx(plain.confusion(), abs=1e-10)


def test_a_relay_is_compared_with_the_local_tester_that_a_noisy_device_gets():
    problem, backend = qcp.Problem(*PAIR, 5), GenericBackendV2(4, control_flow=True, seed=1)
    local, relay = (
        qcp.design(problem, kind, max_wrong=0.01, backend=backend) for kind in ("local", "relay")
    )
    # Two local testers would beat the relay, which attains the unambiguous optimum here.
    assert relay.success == pytest.approx(qcp.bounds(problem, tight=True).upper, abs=1e-6)
    assert local.success < relay.success < qcp.bounds(problem, max_wrong=0.01).lower


def test_aer_agrees_and_the_record_opens(tester, tmp_path):
    report = qcp.run(tester, shots=1500, seed=1)
    assert report.consistent
    qcp.save_report(report, tmp_path / "run.json")
    assert qcp.load_report(tmp_path / "run.json").to_dict() == report.to_dict()


def test_the_quick_answer_is_that_of_the_machine(tester):
    rule, random = tester.decoding, np.random.default_rng(0)
    records = random.integers(1 << rule.bits, size=500).tolist()
    assert [rule.answer(r) for r in records] == [Decoding.answer(rule, r) for r in records]


def test_a_damaged_rule_does_not_fit(tester):
    rule = tester.decoding
    first, second = rule.places
    damaged = [first[1:], first[::-1], (0, *first[1:]), (*first[:-1], rule.bits)]
    assert rule.fits(5) and not rule.fits(4)
    assert not any(replace(rule, places=(places, second)).fits(5) for places in damaged)


def test_a_noisy_device_gets_one_tester(tester):
    backend = GenericBackendV2(4, control_flow=True, seed=1)
    on_device = qcp.design(tester.problem, "local", max_wrong=0.01, backend=backend)
    assert isinstance(tester.decoding, Either) and not isinstance(on_device.decoding, Either)
