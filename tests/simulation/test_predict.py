"""The prediction follows any decoding through any circuit, as Qiskit's own matrices do."""

from collections import defaultdict

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit.quantum_info import DensityMatrix, Kraus, Operator, random_quantum_channel

import qcp
from qcp.decoding import FirstFlag, LastFlag, Table
from qcp.gates.skeleton import Op, Skeleton
from qcp.gates.template import as_circuit
from qcp.simulation import predict
from qcp.simulation.stages import stages
from qcp.testers.circuit import TesterCircuit
from qcp.testers.request import Request
from qcp.testers.tester import Tester

STEPS, QUBITS = 3, 3


def random_tester(seed, rule):
    """Gates, conditions, resets and readings at random. Bits are overwritten, or never written."""
    random, bits = np.random.default_rng(seed), rule.bits

    def op():
        first, second = random.permutation(QUBITS)[:2].tolist()
        when = (int(random.integers(bits)), int(random.integers(2)))
        return [
            Op("u", (first,), tuple(random.uniform(0, 6, 3))),
            Op("u", (first,), tuple(random.uniform(0, 6, 3)), when=when),
            Op("cx", (first, second)),
            Op("measure", (first,), bit=int(random.integers(bits))),
            Op("reset", (first,)),
        ][random.choice(5, p=[0.3, 0.15, 0.25, 0.25, 0.05])]

    blocks = tuple(tuple(op() for _ in range(random.integers(9))) for _ in range(STEPS + 1))
    pair = [Kraus(random_quantum_channel(2, rank=2, seed=seed + i)) for i in range(2)]
    return Tester(
        qcp.Problem(*pair, STEPS), Request(), TesterCircuit(Skeleton(QUBITS, bits, 1, blocks), rule)
    )


def by_brute_force(tester, point):
    """One density matrix for each whole record."""
    states = {0: DensityMatrix.from_int(0, 2**QUBITS)}
    for n, block in enumerate(tester.skeleton.blocks):
        if n:
            use = Kraus(list((tester.problem.before if n <= point else tester.problem.after).kraus))
            states = {record: state.evolve(use, [0]) for record, state in states.items()}
        for op in block:
            following = defaultdict(lambda: DensityMatrix(np.zeros((2**QUBITS,) * 2)))
            for record, state in states.items():
                if op.name == "measure":
                    for value in (0, 1):
                        part = state.evolve(Operator(np.diag([1 - value, value])), list(op.qubits))
                        following[record & ~(1 << op.bit) | value << op.bit] += part
                elif op.name == "reset":
                    following[record] = state.reset(list(op.qubits))
                elif op.when and record >> op.when[0] & 1 != op.when[1]:
                    following[record] = state
                else:
                    following[record] = state.evolve(as_circuit([op._replace(when=None)], QUBITS))
            states = following
    row = np.zeros(STEPS + 2)
    for record, state in states.items():
        answer = tester.decoding.answer(record)
        row[-1 if answer is None else answer] += state.trace().real
    return row


RULES = [
    FirstFlag(4),
    FirstFlag(4, reads=2),
    FirstFlag(4, scratch=1),
    LastFlag(4),
    Table(3, table=(None, 2, 0, 3, 1, None, 3, 0)),
]


@given(st.integers(0, 10**6), st.sampled_from(RULES))
def test_any_rule_on_any_circuit(seed, rule):
    tester = random_tester(seed, rule)
    expected = np.array([by_brute_force(tester, point) for point in range(STEPS + 1)])
    assert tester.confusion() == pytest.approx(expected, abs=1e-12)
    assert tester.confusion(change_points=[2, 0]) == pytest.approx(expected[[2, 0]], abs=1e-12)
    rates = tester.rates()
    assert rates.success == pytest.approx(np.diag(expected), abs=1e-12)
    assert rates.inconclusive == pytest.approx(expected[:, -1], abs=1e-12)
    chain = stages(tester.skeleton, rule), tester.problem.before.kraus, tester.problem.after.kraus
    for within in (1, 2, 9):
        near = [
            row[max(0, k - within) : -1][: min(k, within) + within + 1].sum()
            for k, row in enumerate(expected)
        ]
        assert predict.rates(*chain, within).success == pytest.approx(near, abs=1e-12)
        assert predict.split_rows(expected, range(4), within)[:, 0] == pytest.approx(near)


@pytest.mark.parametrize(
    ("rule", "answers"),
    [
        (FirstFlag(4), {"0000": None, "0110": 1, "1000": 3}),
        (FirstFlag(4, scratch=1), {"1000": None, "1100": 2}),
        (FirstFlag(4, reads=2), {"1100": 1, "1101": None, "1110": None, "0011": 0}),
        (LastFlag(4), {"0000": 0, "0001": 1, "0011": 2, "0100": 3, "1001": 3}),
        (LastFlag(6, reads=2), {"000011": 1, "000111": 1, "110000": 2, "101010": 0}),
    ],
)
def test_what_the_flag_rules_answer(rule, answers):
    assert {key: rule.answer(int(key, 2)) for key in answers} == answers


@pytest.mark.parametrize("points", [1, np.array(1), iter([1]), []])
def test_change_points_are_a_list(points):
    with pytest.raises(qcp.InputError, match="change_points: expected"):
        qcp.design(qcp.Problem("id", "s", 2)).confusion(change_points=points)


def test_an_array_without_axes_is_no_list_of_uses():
    with pytest.raises(qcp.InputError, match="uses: got 1"):
        qcp.design(qcp.Problem("id", "s", 2)).circuit(uses=np.array(1))
