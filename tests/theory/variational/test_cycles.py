"""Cycles of few gates: their rates against the general engine, their noise, and what they reach."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit.quantum_info import DensityMatrix, Kraus, Operator
from qiskit_aer.noise import depolarizing_error

import qcp
from qcp.testers.circuit import TesterCircuit
from qcp.testers.variational_circuits.choice import gates_between_readings
from qcp.testers.variational_circuits.cycle import CycleCircuit
from qcp.theory.variational import search
from qcp.theory.variational.coordinates import coordinates
from qcp.theory.variational.cycles.patterns import PATTERNS, laid_out
from qcp.theory.variational.cycles.shape import Shape
from qcp.theory.variational.cycles.stages import CycleSearch
from qcp.theory.variational.cycles.starts import grown, imitating
from qcp.theory.variational.endless import endless_sequence, guarded_rates
from qcp.theory.variational.fitting import fitted_strategies, sequence_of
from qcp.theory.variational.geometric import GeometricSequence
from qcp.theory.variational.instrument import Blocks, ScoreRule, unmixed
from qcp.theory.variational.isometry.instrument import Isometry
from qcp.theory.variational.sequence import VariationalStrategy
from tests.theory.variational.test_rates import SEEDS, drawn_cycle, geometric_rates

SIX = next(pattern for pattern in PATTERNS if pattern.analysing == "mfmf")
RULE = ScoreRule((), (0, 1), depth=4)


@settings(max_examples=12)
@given(SEEDS, st.sampled_from(PATTERNS), st.integers(1, 3), st.integers(1, 2), st.integers(0, 2))
def test_the_rates_are_those_of_the_gates(seed, pattern, block, slot, within):
    rule = ScoreRule((), (1, 2), depth=4, delay=pattern.delay, block=block)
    before, after, cycle = drawn_cycle(seed, pattern, rule, slot)
    skipped, steps = seed % block, 4 * block - 1
    answers = (skipped + block * np.arange(4) - rule.delay).clip(0)
    offsets = np.array([0, 1, -1, 0])
    strategy = VariationalStrategy(cycle.rounded(), after, steps, answers, offsets, skipped, 0.7)
    circuit, points = CycleCircuit(strategy), range(steps + 1)
    assert gates_between_readings(circuit.skeleton) == cycle.shape.gates

    expected = TesterCircuit.confusion_rows(circuit, before, after, points)
    assert circuit.confusion_rows(before, after, points) == pytest.approx(expected, abs=1e-11)
    right = np.triu(np.tril(expected[:, :-1], within), -within).sum(axis=1)
    rates = circuit.rates(before, after, within)
    assert rates.success == pytest.approx(right, abs=1e-11)
    assert rates.inconclusive == pytest.approx(expected[:, -1], abs=1e-11)


def test_the_noise_of_a_device_enters_where_its_model_says():
    before, after, cycle = drawn_cycle(1, SIX, replace(RULE, block=2), noisy=True)
    device, kept = cycle.shape.device, np.array([[0.7, 0.2 - 0.3j], [0.2 + 0.3j, 0.3]])

    def through_gates(state, pairs):
        for pair in pairs:
            for qubit in pair:
                state = state.evolve(depolarizing_error(device.couplers[pair], 1), [qubit])
        return state

    state = DensityMatrix(np.kron(np.diag([1, 0]), np.kron(kept, np.diag([1, 0]))))
    # The memory first meets the noise that the last cycle's analysis and reading gave it.
    for pair in cycle.shape.analysing:
        state = state.evolve(depolarizing_error(device.couplers[pair], 1), [1])
    state = state.evolve(Kraus(list(device.waiting[1])), [1])
    state = through_gates(state.evolve(Operator(cycle.preparation.matrix), [0, 1]), [(0, 1)] * 2)
    for channel in before, after:
        state = state.evolve(Operator(cycle.between.matrix), [0]).evolve(Kraus(list(channel)), [0])
        state = state.evolve(Kraus(list(device.idling[1])), [1])
    state = through_gates(state.evolve(Operator(cycle.analysis.matrix)), cycle.shape.analysing)
    misread = [[[1 - one, zero], [one, 1 - zero]] for one, zero in device.misreads[[2, 0]]]
    expected = np.kron(*misread) @ state.probabilities([0, 2])

    (by_reading,) = cycle.by_reading(Blocks(before, after, np.array([[0, 1, 0]])))
    found = np.einsum("o,orn,n->r", coordinates(kept), by_reading, coordinates(np.eye(2)))
    assert found == pytest.approx(expected, abs=1e-12)


def test_the_gates_go_on_the_couplers_of_a_star():
    *_, cycle = drawn_cycle(1, SIX, RULE, noisy=True)
    star = replace(cycle.shape.device, couplers={(0, 1): 0.0, (0, 2): 0.0})
    bare = Shape(1, 0, 0, (), (), ())
    assert set(laid_out(SIX, replace(bare, device=star)).analysing) == {(0, 1), (0, 2)}
    assert laid_out(SIX, replace(bare, device=replace(star, couplers={(0, 1): 0.0}))) is None


def test_a_grown_cycle_and_an_imitation_are_nearly_the_same_tester():
    before, after, cycle = drawn_cycle(2, SIX, RULE)
    blocks, random = Blocks(before, after, unmixed(1)), np.random.default_rng(0)
    larger = grown(cycle, (1, 2), 1, random)
    assert larger.shape.gates == 8
    assert larger.by_reading(blocks) == pytest.approx(cycle.by_reading(blocks), abs=0.2)

    # A cycle that keeps nothing, as an isometry, and then as a cycle again.
    before, after, cycle = drawn_cycle(2, PATTERNS[4], RULE)
    probe, rule = cycle.preparing_isometry, replace(RULE, scores=(-2, -1, 1, 2))
    teacher = Isometry(rule, probe.T, probe @ cycle.analysing_kraus, memory=1)
    (pupil,) = imitating(GeometricSequence(before, after, 5, 5), teacher, cycle.shape, random)
    assert pupil.by_reading(blocks) == pytest.approx(cycle.by_reading(blocks), abs=1e-3)


@pytest.mark.slow
def test_two_gates_a_block_reach_the_known_success_for_a_window(monkeypatch):
    monkeypatch.setattr(search, "EFFORT", 0.5)
    problem = qcp.Problem("depolarizing(0.05)", "depolarizing(0.05) then rz(0.3)", 300)
    found = fitted_strategies(problem, CycleSearch(sequence_of(problem, 5), 2, 1), None, 1.0)
    assert found[0].success > 0.513 and found[-1].success > 0.56
    gates = [each.strategy.instrument.shape.gates for each in found]
    assert gates == sorted(gates) and (gates[0], gates[-1]) == (0, 2)


def reading_the_flip(depth):
    """Send |0⟩ and read the output, of which 1 speaks for the later channel."""
    kraus = np.array([[[1, 0], [0, 0]], [[0, 1], [0, 0]]], dtype=complex)
    return Isometry(ScoreRule((1, -9), (0, 1), depth), np.eye(1, 2), kraus, memory=0)


def test_an_endless_success_pays_for_the_finite_length_of_its_stretches():
    sequence = endless_sequence(qcp.Problem("bit_flip(0.1)", "bit_flip(0.100001)", 1), within=0)
    instrument = reading_the_flip(depth=30)
    # Guessing alone gets about 1/N on a stretch. The limit is below the relative entropy, 5.6e-12.
    assert geometric_rates(sequence, instrument).success > 1e-9
    assert 0 <= guarded_rates(sequence, instrument).success < 5.6e-12


def test_it_pays_next_to_nothing_where_the_channels_are_far_apart():
    sequence = endless_sequence(qcp.Problem("id", "bit_flip(0.9)", 1), within=0)
    success, wrong = guarded_rates(sequence, reading_the_flip(depth=60))
    # The first flip comes at once with the probability 0.9.
    assert 0.9 - 1e-5 < success < 0.9 and 0.1 < wrong < 0.1 + 1e-5
