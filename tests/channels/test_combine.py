import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import qasm2, qasm3
from qiskit import quantum_info as qi
from qiskit_aer import noise

import qcp
from qcp.channels.combine import repeated
from qcp.channels.rank import choi_matrix
from qcp.common.arrays import phase_free_distance
from qcp.reading.convert import as_channel


def superop(kraus):
    return qi.SuperOp(qi.Kraus(list(kraus)))


@given(st.integers(2, 4), st.integers(1, 4), st.integers(1, 40), st.integers(0, 10**6))
def test_a_burst_is_the_power_of_the_superoperator(gap, size, rank, times, seed):
    channel = qi.random_quantum_channel(size, rank=rank, seed=seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", qcp.QcpWarning)
        burst = repeated(as_channel(channel, "after"), times)
    assert gap(burst.kraus, qi.SuperOp(channel).power(times)) < 1e-11


def test_a_burst_keeps_its_gates_in_every_slot():
    problem = qcp.Problem("repeat(sx, 50)", "Repeat(sx then rz(0.01), m=2*25)", 2)
    assert [gate.name for gate in problem.after.circuit.data] == ["sx", "rz"] * 50
    assert (
        phase_free_distance(qi.Operator(problem.after.circuit).data, problem.after.kraus[0]) < 1e-13
    )
    assert qcp.design(problem).circuit(1).count_ops()["sx"] >= 100


def slot_gates(circuit):
    """The names of the gates in each slot, which lies between two barriers."""
    stretches = " ".join(part.name for part in circuit.data).split("barrier")
    return [stretch.split() for stretch in stretches[1::2]]


@pytest.mark.filterwarnings("ignore:.*(hardly beats guessing|wrong more often than right)")
@pytest.mark.parametrize("backend", [None, "fake_manila"])
def test_a_burst_is_not_merged_when_compiled_or_exported(tmp_path, backend):
    tester = qcp.design(
        qcp.Problem("repeat(x, 20)", "repeat(sx then sx then rz(0.01) then x, 20)", 2)
    )
    circuits = [qcp.compile(tester, backend).circuit(1)]
    for format, load in (("qasm2", qasm2.load), ("qasm3", qasm3.load)):
        circuits.append(load(qcp.export(tester, tmp_path / format, format, backend=backend)[1]))
    for circuit in circuits:
        slots = [[name for name in slot if name != "delay"] for slot in slot_gates(circuit)]
        assert slots == [["x"] * 20, ["sx", "sx", "rz", "x"] * 20]


@pytest.mark.parametrize(
    ("burst", "plain"),
    [
        ("repeat(amplitude_damping(1e-8), 1e8)", "amplitude_damping(1 - exp(-1))"),
        ("repeat(bit_flip(1e-7), 10^7)", "bit_flip((1 - exp(-2)) / 2)"),
        ("repeat(rz(0.1) then phase_damping(1e-3), 1000)", "rz(100) then phase_damping(0.6323046)"),
        ("repeat(erasure(0.1), 3)", "erasure(1 - 0.9^3)"),
        ("repeat(repeat([0 1; 1 0], 3) ^ s,2)", "id ^ z"),
    ],
)
def test_long_bursts_keep_their_rank_and_their_zeros(read, gap, burst, plain):
    kraus, expected = read(burst), read(plain)
    assert len(kraus) == len(expected) and gap(kraus, superop(expected)) < 1e-6
    assert np.count_nonzero(kraus) <= np.count_nonzero(expected) + 1


def test_a_weight_below_the_rank_tolerance_grows_in_a_burst(read, gap):
    # Two uses have a third weight near 1e-16, and dropping such weights on the way would add up.
    use = "rx(1e-5) then phase_flip(1e-6)"
    assert gap(read(f"repeat({use}, 10^5)"), superop(read(use)).power(10**5)) < 1e-10


def test_a_burst_too_long_to_write_out_says_so():
    with pytest.warns(qcp.QcpWarning, match="repeat: the train has over 20,000 gates"):
        channel = as_channel("repeat(rx(1e-9), 1e9)", "after")
    assert channel.circuit is None
    assert qi.Operator(channel.kraus[0]).equiv(as_channel("rx(1)", "").kraus[0])


def test_a_burst_of_a_file(read, save):
    path = save("s,1.csv", "1,0\n0,i")
    assert np.array_equal(read(f"repeat({path},2)"), read("z"))


@pytest.mark.parametrize(
    ("text", "error"),
    [
        ("gad(0.3, 0.2)", noise.amplitude_damping_error(0.3, 0.2)),
        ("Generalised amplitude damping(0.3, excited=0)", noise.amplitude_damping_error(0.3)),
        ("pauli(0.1, 0.2, 0.3)", noise.pauli_error(zip("IXYZ", (0.4, 0.1, 0.2, 0.3), strict=True))),
        ("pauli(pz=0.3)", noise.pauli_error([("Z", 0.3), ("I", 0.7)])),
        ("pauli(XY=0.1, zi=0.9)", noise.pauli_error([("XY", 0.1), ("ZI", 0.9)])),
    ],
)
def test_named_noise_is_aers(read, gap, text, error):
    assert gap(read(text), error.to_quantumchannel()) < 1e-12


def test_erasure_replaces_any_state_by_the_third_level(read):
    state = qi.random_density_matrix(2, seed=1)
    expected = 0.7 * np.pad(state.data, (0, 1)) + np.diag([0, 0, 0.3])
    assert np.allclose(state.evolve(superop(read("erasure(0.3)"))).data, expected, 0, 1e-15)


def test_populations_under_leakage_follow_the_rate_equations(read):
    leak = np.array([[1, 0, 0], [0, 0.9, 0.2], [0, 0.1, 0.8]])
    expected = np.linalg.matrix_power(leak @ np.eye(3)[[1, 0, 2]], 7)[:, :2]
    kraus = read("repeat(x then leakage(0.1, seepage=0.2), 7)")
    assert np.allclose(np.sum(np.abs(kraus) ** 2, axis=0), expected, 0, 1e-14)


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ("id", "erasure(0)"),
        ("leakage(0)", "id"),
        ("sx", "rx(pi/2) then leakage(0)"),
        ("erasure(0.2) then sx", "rx(pi/2) then erasure(0.2)"),
        ("repeat(sx then leakage(0.1, 0.3), 4)", "repeat(rx(pi/2) then leakage(0.1, 0.3), 4)"),
        ("ket(1)", "ket(0) then erasure(0) then x"),
        ("cx", "cx then erasure(0) ^ erasure(0)"),
        ("erasure(0) ^ x", "id ^ (x then leakage(0))"),
        ("[0 0 1; 1 0 0; 0 1 0]", "[0 0 1; 1 0 0; 0 1 0] then leakage(0)"),
    ],
)
def test_a_channel_that_loses_nothing_equals_its_gate(before, after):
    problem = qcp.Problem(before, after, 1)
    first, second = (choi_matrix(side.kraus) for side in (problem.before, problem.after))
    assert np.allclose(first, second, 0, 1e-14)
    again = qcp.Problem(problem.before, problem.after, 1)
    assert np.array_equal(again.before.kraus, problem.before.kraus)


def test_an_erasure_is_seen_with_its_probability():
    # With one use, only a lost qubit is conclusive, and half of the prior is on the change.
    assert qcp.bounds(qcp.Problem("h", "h then erasure(0.3)", 1)).lower == pytest.approx(0.15)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("repeat(sx)", "as in repeat(sx, 50)"),
        ("repeat(sx, 0)", "at least 1"),
        ("repeat(sx, 2.5)", "whole number, got 2.5"),
        ("repeat(sx, 1,000)", "thousands separator"),
        ("repeat(ket(0), 2)", "ket(0) then repeat"),
        ("repeat(cz then erasure(0.1) ^ id, 2)", "put erasure or leakage last"),
        ("erasure(0.1) ^ id then cz", "put erasure or leakage last"),
        ("[0 0 1; 1 0 0; 0 1 0] then x", "output of dimension 3"),
        ("gad(0.1)", "generalized_amplitude_damping(g, excited)"),
        ("pauli(0.1)", "pauli(px, py, pz)"),
        ("pauli(x=0.1, zz=0.1)", "of one length"),
        ("pauli(0.5, 0.4, 0.3)", "add up to 1.2"),
        ("pauli(i=0.5, x=0.4)", "add up to 0.9"),
        ("leakage(0.1, 2)", "seepage must be between 0 and 1"),
    ],
)
def test_refusals_name_the_cause(refusal, text, message):
    assert message in refusal(text)
