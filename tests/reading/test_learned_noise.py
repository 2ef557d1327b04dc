"""Pauli-Lindblad models are the channels that their master equation gives."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit import quantum_info as qi
from scipy.linalg import expm

import qcp

TERMS = [("IX", 0.01), ("ZI", 0.03), ("YZ", 0.002)]


def solved(terms):
    """The exponential of the Lindbladian."""
    flips = [(qi.SuperOp(qi.Pauli(word)).data, rate) for word, rate in terms]
    return qi.SuperOp(expm(sum(rate * (flip - np.eye(len(flip))) for flip, rate in flips)))


@pytest.fixture(scope="module")
def runtime():
    return pytest.importorskip("qiskit_ibm_runtime.results")


@given(
    st.lists(
        st.tuples(st.text("IXYZ", min_size=2, max_size=2), st.just(0.0) | st.floats(0.01, 5)),
        min_size=1,
        max_size=8,
    )
)
def test_a_map_is_the_exponential_of_its_generator(read, gap, terms):
    assert gap(read(qi.PauliLindbladMap.from_list(terms)), solved(terms)) < 1e-12


def test_one_use_has_the_success_of_seeing_the_flip():
    problem = qcp.Problem("id", qi.PauliLindbladMap.from_list([("X", 0.01)]), 1)
    assert qcp.bounds(problem).optimum == pytest.approx((1 - np.exp(-0.02)) / 4, abs=1e-7)


def test_the_runtimes_errors_are_read(read, refusal, gap, runtime):
    words, rates = zip(*TERMS, strict=True)
    error, layer = runtime.PauliLindbladError(qi.PauliList(words), rates), QuantumCircuit(2)
    assert gap(read(error), solved(TERMS)) < 1e-12
    assert gap(read(runtime.LayerError(layer, [7, 3], error)), solved(TERMS)) < 1e-12
    layer.cz(0, 1)
    with pytest.warns(qcp.QcpWarning, match=r"noise alone, without its gates \(cz\)"):
        problem = qcp.Problem("id", runtime.LayerError(layer, [7, 3], error), 3)
    assert gap(problem.after.kraus, solved(TERMS)) < 1e-12 and "[7, 3]" in problem.after.label
    assert "holds no error" in refusal(runtime.LayerError(layer, [7, 3]))


def test_weak_rates_pass_in_silence_unless_an_error_is_left_out(read):
    assert len(read(qi.PauliLindbladMap.from_list([("IX", 1e-5), ("XI", 1e-5)]))) == 4
    assert len(read(qi.PauliLindbladMap.identity(3))) == 1
    with pytest.warns(qcp.QcpWarning, match="left out the Pauli errors"):
        assert len(read(qi.PauliLindbladMap.from_list([("IX", 5e-7), ("XI", 5e-7)]))) == 3


def test_a_negative_rate_is_refused_only_if_the_map_is_no_channel(read, refusal, gap):
    assert "not its inverse" in refusal(qi.PauliLindbladMap.from_list(TERMS).inverse())
    terms = [("X", 0.2), ("Y", 0.2), ("Z", -0.01)]
    assert gap(read(qi.PauliLindbladMap.from_list(terms)), solved(terms)) < 1e-12


@pytest.mark.parametrize(
    ("terms", "qubits", "message"),
    [
        ([("X", [0], 0.01)], 156, "keep_qubits"),
        ([("X", [qubit], 0.01) for qubit in range(10)], 10, "over the limit"),
        ([("X", [0], np.nan)], 1, "must be finite"),
        ([("X", [0], -1e9)], 1, "cannot be read"),
    ],
)
def test_refusals_name_the_cause(refusal, terms, qubits, message):
    assert message in refusal(qi.PauliLindbladMap.from_sparse_list(terms, qubits))
