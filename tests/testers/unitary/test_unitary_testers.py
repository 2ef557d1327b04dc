"""What online, deferred and gram all promise."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.circuit import Gate, Parameter
from qiskit.circuit.library import RZGate
from qiskit.quantum_info import Operator

import qcp
from tests.helpers import circuit_row, pair_with_phases

pytestmark = pytest.mark.parametrize("kind", ["online", "deferred", "gram"])

SPECTRA = {
    "generic": [0, 0.8 * math.pi],
    "singular for even steps": [0, 0.2 * math.pi],
    "opposite": [0, math.pi],
    "nearly opposite": [0, math.pi - 1e-9],
    "origin inside": [0, 2.0, -2.2, 0.3],
    "origin inside, qutrit": [0, 2 * math.pi / 3, -2 * math.pi / 3],
    "origin on a diagonal": [0, math.pi / 2, math.pi, -math.pi / 2],
    "repeated": [0.3, 0.3, 1.4, 1.4],
    "across the branch cut": [3.0, -2.9],
    "tiny": [1, 1 + 1e-4],
    "tiny, two qubits": [0, 3e-5, 1e-4, 1e-4],
    "qutrit away from 1": [2.0, 2.4, 3.1],
    "equal": [0.7, 0.7],
}


def assert_optimal(tester):
    rates, problem = tester.rates(), tester.problem
    assert problem.prior @ rates.success == pytest.approx(qcp.bounds(problem).optimum, abs=1e-12)
    assert rates.wrong.max() < 1e-13


@pytest.mark.parametrize("steps", [1, 2, 5, 6])
@pytest.mark.parametrize("case", SPECTRA)
def test_reaches_the_optimum_and_is_never_wrong(kind, case, steps):
    assert_optimal(qcp.design(qcp.Problem(*pair_with_phases(SPECTRA[case], 1), steps), kind))


@pytest.mark.parametrize("case", SPECTRA)
def test_the_circuits_do_what_is_predicted(kind, case):
    tester = qcp.design(qcp.Problem(*pair_with_phases(SPECTRA[case], 2), 3, [3, 1, 0.5, 2]), kind)
    rows = [circuit_row(tester, tester.circuit(point)) for point in range(4)]
    assert np.array(rows) == pytest.approx(tester.confusion(), abs=1e-12)


@given(
    phases=st.lists(st.sampled_from([0, 1e-4, 1]) | st.floats(-2, 2), min_size=2, max_size=8),
    weights=st.lists(st.just(0.0) | st.floats(0.01, 1), min_size=2, max_size=8).filter(any),
    seed=st.integers(0, 999),
)
def test_random_pairs_and_priors(kind, phases, weights, seed):
    problem = qcp.Problem(*pair_with_phases(phases, seed), len(weights) - 1, weights)
    assert_optimal(qcp.design(problem, kind))


def test_tiny_angles_are_right_relative_to_their_size(kind):
    rates = qcp.design(qcp.Problem("id", "rz(1e-4)", 5), kind).rates()
    assert rates.success == pytest.approx(2 * math.sin(2.5e-5) ** 2, rel=1e-5)


def test_minimax_succeeds_equally_at_every_change_point(kind):
    tester = qcp.design(qcp.Problem("id", "rz(2)", 4, "minimax"), kind)
    assert tester.rates().success == pytest.approx(1 - math.cos(1), abs=1e-12)


def test_circuits_differ_only_inside_the_slots(kind):
    tester = qcp.design(qcp.Problem("h", "rz(2)", 4), kind)
    opaque = tester.circuit(uses=[Gate("device", 1, [])] * 4)
    for point in range(5):
        pairs = zip(opaque.data, tester.circuit(point).data, strict=True)
        differing = [(blind.name, known.name) for blind, known in pairs if blind != known]
        assert differing == [("device", "h")] * point + [("device", "rz")] * (4 - point)


def test_own_uses_may_be_circuits_operators_or_parametric(kind):
    tester = qcp.design(qcp.Problem("id", "rz(2)", 3), kind)
    angle = Parameter("angle")
    uses = [QuantumCircuit(1), RZGate(angle), Operator(RZGate(2))]
    circuit = tester.circuit(uses=uses).assign_parameters([2])
    assert circuit_row(tester, circuit) == pytest.approx(tester.confusion()[1], abs=1e-12)


@pytest.mark.parametrize("after", ["rz(2.2)", "amplitude_damping(0.3)"])
def test_other_actual_channels(kind, after):
    tester = qcp.design(qcp.Problem("id", "rz(2)", 4, "geometric(0.3)"), kind)
    actual = qcp.Problem("phase_damping(0.05)", after, 4)
    blind = qcp.design(qcp.Problem("id", "rz(2)", 4, "geometric(0.3)"), kind)
    blind.problem = actual
    rows = np.array([circuit_row(tester, blind.circuit(point)) for point in range(5)])

    channels = {"before": actual.before, "after": actual.after}
    assert tester.confusion(**channels) == pytest.approx(rows, abs=1e-12)
    assert tester.confusion(**channels, change_points=[4, 1]) == pytest.approx(rows[[4, 1]])
    rates = tester.rates(**channels)
    assert rates.success == pytest.approx(np.diag(rows))
    assert rates.inconclusive == pytest.approx(rows[:, -1])
    assert rates.wrong == pytest.approx(1 - np.diag(rows) - rows[:, -1])
    assert rates.wrong.min() > 1e-3


def test_noisy_channels_are_refused(kind):
    with pytest.raises(qcp.InputError, match="two unitary channels; use the local tester"):
        qcp.design(qcp.Problem("id", "bit_flip(0.1)", 2), kind)


def test_too_many_steps_are_refused(kind):
    with pytest.raises(qcp.InputError, match="at most"):
        qcp.design(qcp.Problem("id", "s", 2_000_000), kind)
