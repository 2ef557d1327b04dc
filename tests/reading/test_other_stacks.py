"""Another stack's convention is read as that stack means it, or the doubt is named."""

import json
import re
import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import quantum_info as qi
from qiskit.circuit.library import RXGate, RYGate

import qcp

TURN = qi.Operator(RXGate(1.2))
PTM = qi.PTM(TURN).data.real
ROWS = "\n".join(" ".join(map(repr, row)) for row in PTM.tolist())


def damped_turn(read, damping):
    return read(f"ry(0.5) then amplitude_damping({damping})")


@pytest.mark.parametrize("damping", [1e-8, 1e-5, 1e-3, 0.3])
def test_cirqs_choi_matrix_is_refused_with_a_remedy_that_works(read, refusal, gap, damping):
    cirq = pytest.importorskip("cirq")
    kraus = list(damped_turn(read, damping))
    theirs = cirq.kraus_to_choi(kraus)
    message = refusal(qi.Choi(theirs))
    assert "Cirq" in message and "J.reshape(d, d, d, d).transpose(1, 0, 3, 2)" in message
    swapped = theirs.reshape(2, 2, 2, 2).transpose(1, 0, 3, 2).reshape(theirs.shape)
    assert gap(read(qi.Choi(swapped)), qi.Kraus(kraus)) < 1e-12


def test_the_other_order_is_seen_through_rounding_in_every_form_and_by_nearest(read, refusal):
    channel = qi.Kraus(list(damped_turn(read, 1e-4)))
    for kind in (qi.PTM, qi.Chi):
        assert "output ⊗ input" in refusal(kind(kind(channel).data.T.round(8)))
    with pytest.warns(qcp.QcpWarning) as notes:
        qcp.nearest(qi.PTM(channel).data.T, "ptm")
    assert "output ⊗ input" in str(notes[-1].message)


def test_an_order_that_is_only_likelier_is_named(read):
    transposed = qi.PTM(qi.Kraus(list(damped_turn(read, 1e-3)))).data.T * (1 + 1e-4)
    with pytest.warns(qcp.QcpWarning) as notes:
        read(qi.PTM(transposed))
    assert "read in the order input ⊗ output, but it looks" in str(notes[0].message)


@given(st.integers(0, 10**6), st.integers(1, 4), st.integers(3, 12), st.sampled_from([0, 1e-3, 1]))
def test_rounding_is_never_taken_for_the_other_order(read, seed, rank, decimals, noise):
    gate = qi.Choi(qi.random_unitary(2, seed=seed)).data
    choi = (1 - noise) * gate + noise * qi.Choi(qi.random_quantum_channel(2, 2, rank, seed)).data
    with warnings.catch_warnings(record=True, action="always") as notes:
        read(qi.Choi(choi.round(decimals)))
    assert not any("output ⊗ input" in str(note.message) for note in notes)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("gate.txt", f"Gx\nPauliMx\n{ROWS}\n"),
        ("gate.txt", f"PauliTransferMatrix\n{ROWS}\n"),
        ("gate.txt", f"{ROWS}\n# the PTM of Gx\n"),
        ("gate.json", f"PTM\n{PTM.tolist()}"),
        ("gate.json", f"{PTM.tolist()} // PTM"),
    ],
    ids=range(5),
)
def test_a_title_is_read_wherever_it_stands(read, save, gap, name, text):
    assert gap(read(save(name, text)), TURN) < 1e-12


@pytest.mark.parametrize(
    ("name", "text", "mark"),
    [
        ("gate.txt", f"Gx\nProcessMx\n{ROWS}\n", "ptm"),
        ("gate.txt", f"# transfer matrix of the unitary\n{ROWS}\n", "ptm"),
        ("gate.json", json.dumps({"Gxpi2": PTM.tolist()}), "ptm"),
        ("gate.txt", f"L = {qi.SuperOp(RYGate(1)).data.real.tolist()}", "superop"),
    ],
    ids=range(4),
)
def test_an_unknown_title_over_a_matrix_of_two_kinds_is_named(read, save, name, text, mark):
    path = save(name, text)
    with pytest.warns(qcp.QcpWarning, match=rf"title '.*' does not say which.* {mark}\(FILE\)"):
        assert read(path).shape == (1, 4, 4)
    assert read(f"{mark}({path})").shape == (1, 2, 2)
    assert read(f"unitary({path})").shape == (1, 4, 4)


@pytest.mark.parametrize(
    "text",
    [
        f"Calibrated on Monday\n{np.diag([1, 1, 1, -1])}",
        f"idle\n{np.eye(4)}",
        f"U = np.array({PTM.tolist()}, dtype=complex)",
        f"Gcry\nUnitaryMx\n{ROWS}",
        ROWS,
    ],
    ids=range(5),
)
def test_a_gate_that_is_not_in_doubt_passes_in_silence(read, save, text):
    assert read(save("gate.txt", text)).shape == (1, 4, 4)


def test_pygstis_other_blocks_do_not_pass_for_gates_or_states(read, refusal, save):
    assert "generator" in refusal(save("gate.txt", "Gx\nUnitaryMxExp\n0 1\n1 0\n"))
    assert "flattened" in refusal(save("state.txt", "E0\nPauliVec\n0.70710678 0 0 0.70710678\n"))
    assert read(save("state.txt", "E0\nDensityMx\n0.75 0\n0 0.25\n")).shape == (2, 2, 1)


def offered(read, text, stack):
    """The channel that the warning about `text` offers for that stack's meaning."""
    with pytest.warns(qcp.QcpWarning, match="Aer's convention") as notes:
        read(text)
    return read(re.search(rf"{stack}'s.*? is (\w+\(.*?\))", str(notes[0].message))[1])


def test_the_warning_on_brakets_names_offers_brakets_channel(read, gap):
    braket = pytest.importorskip("braket.default_simulator.noise_operations")
    damping = braket.GeneralizedAmplitudeDamping([0], 0.3, 0.9)
    for text, theirs in [
        ("Depolarizing(0.3)", braket.Depolarizing([0], 0.3)),
        ("GeneralizedAmplitudeDamping(0.3, 0.9)", damping),
        ("GAD(0.3,0.9)", damping),
    ]:
        assert gap(offered(read, text, "Braket"), qi.Kraus(list(theirs.matrices))) < 1e-12
    for name in ("AmplitudeDamping", "PhaseDamping", "BitFlip", "PhaseFlip"):
        theirs = getattr(braket, name)([0], 0.3)
        assert gap(read(f"{name}(0.3)"), qi.Kraus(list(theirs.matrices))) < 1e-12


def test_cirqs_names_get_cirqs_conversion(read, refusal, gap):
    cirq = pytest.importorskip("cirq")
    damping = cirq.generalized_amplitude_damp(0.9, 0.3)
    (symbol,) = cirq.circuit_diagram_info(damping).wire_symbols
    assert gap(offered(read, symbol, "Cirq"), qi.Kraus(list(cirq.kraus(damping)))) < 1e-12
    assert "generalized_amplitude_damping(gamma, 1 - p)" in refusal(str(damping))
    for qubits, text in ((1, "depolarizing(4*p/3)"), (2, "depolarizing(16*p/15, 2)")):
        theirs = cirq.depolarize(0.3, qubits)
        assert text in refusal(str(theirs))
        assert gap(read(text.replace("*p", "*0.3")), qi.Kraus(list(cirq.kraus(theirs)))) < 1e-12


@pytest.mark.parametrize("name", ["DepolarizingChannel", "TwoQubitDepolarizing", "DEPOLARIZE1"])
def test_no_suggestion_leads_to_the_wrong_parameter(refusal, name):
    assert "4*p/3" in refusal(f"{name}(0.1)")


@pytest.mark.parametrize(
    ("text", "ours"),
    [
        ("DEPOLARIZING(0.3)", "depolarizing(0.3)"),
        ("Depolarizing(0.3, 1)", "depolarizing(0.3)"),
        ("GAD(0.3, excited=0.9)", "gad(0.3, 0.9)"),
        ("GeneralizedAmplitudeDamping(0.3, 0.5)", "generalized_amplitude_damping(0.3, 0.5)"),
    ],
)
def test_text_with_one_meaning_passes_in_silence(read, text, ours):
    assert np.array_equal(read(text), read(ours))
