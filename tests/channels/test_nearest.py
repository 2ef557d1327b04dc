import re
import warnings

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import quantum_info as qi
from scipy import linalg, optimize

import qcp
from qcp.channels.rank import choi_matrix
from qcp.reading.convert import as_channel, nearest

SEEDS = st.integers(0, 10**6)


def fit(inputs, outputs, rank, noise, seed):
    """A random channel's Choi matrix, with Hermitian noise of that norm for each input level."""
    isometry = qi.random_unitary(rank * outputs, seed=seed).data[:, :inputs]
    error = qi.random_hermitian(inputs * outputs, seed=seed).data
    choi = choi_matrix(isometry.reshape(rank, outputs, inputs))
    return choi + noise * inputs * error / np.linalg.norm(error)


def projected(read, *arguments, **options):
    """The Kraus operators, the distance that was reported, and all the warnings."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        channel = read(*arguments, **options)
    notes = " ".join(str(note.message) for note in caught)
    return channel.kraus, float(re.search(r"moved by (\S+) to the nearest", notes)[1]), notes


def by_cvxpy(choi, inputs):
    nearby = cp.Variable(choi.shape, hermitian=True)
    trace = cp.partial_trace(nearby, (inputs, len(choi) // inputs), axis=1)
    program = cp.Problem(
        cp.Minimize(cp.norm(nearby - choi, "fro")), [nearby >> 0, trace == np.eye(inputs)]
    )
    program.solve(cp.SCS, eps=1e-10)
    assert program.status == cp.OPTIMAL
    return nearby.value, program.value / inputs


@pytest.mark.slow
@settings(max_examples=15)
@given(
    st.sampled_from([(2, 2, 1), (2, 2, 2), (2, 2, 4), (3, 3, 1), (2, 3, 2), (3, 2, 2), (4, 4, 1)]),
    st.sampled_from([1e-3, 0.03, 0.15]),
    SEEDS,
)
def test_the_projection_is_that_of_a_cvxpy_program(shape, noise, seed):
    choi = fit(*shape, noise, seed)
    kraus, moved, notes = projected(nearest, qi.Choi(choi, *shape[:2]))
    expected, distance = by_cvxpy(choi, shape[0])
    assert np.allclose(choi_matrix(kraus), expected, 0, 1e-6)
    assert moved == pytest.approx(distance, rel=0.05)
    assert f"rank {len(kraus)} " in notes and "rank=1" in notes


def test_a_density_matrix_loses_its_negative_eigenvalue():
    kraus, moved, _ = projected(nearest, np.diag([0.7, 0.4, -0.1]), "density")
    assert np.allclose(choi_matrix(kraus), np.diag([0.65, 0.35, 0]), 0, 1e-12)
    assert moved == pytest.approx(np.sqrt(0.015), rel=0.05)


@pytest.mark.parametrize("kind", [qi.Choi, qi.SuperOp, qi.PTM, qi.Chi])
def test_every_form_and_way_in_gives_one_channel(refusal, tmp_path, kind):
    choi = qi.Choi(fit(2, 2, 1, 0.05, 3))
    process, mark, path = kind(choi), kind.__name__.lower(), tmp_path / "my fit.csv"
    np.savetxt(path, process.data, delimiter=",")
    assert "nearest(...)" in refusal(f"{mark}({path})") and "qcp.nearest" in refusal(process)
    (tmp_path / "printed.txt").write_text(repr(qi.Kraus(choi)))
    results = [
        projected(nearest, process),
        projected(nearest, process.data, kind.__name__),
        projected(nearest, path, mark),
        projected(nearest, qi.Kraus(choi)),
        projected(as_channel, f"nearest({mark}({path}))", "after"),
        projected(as_channel, f"nearest({tmp_path}/printed.txt) then id", "after"),
    ]
    expected, _ = by_cvxpy(choi.data, 2)
    assert all(np.allclose(choi_matrix(kraus), expected, 0, 1e-6) for kraus, *_ in results)


@settings(max_examples=5)
@given(SEEDS)
def test_rank_one_finds_the_best_unitary(seed):
    choi = fit(2, 2, 1, 0.1, seed)
    kraus, _, notes = projected(nearest, choi, "choi", rank=1)

    def distance(angles):
        turn = linalg.expm(1j * qi.SparsePauliOp(["X", "Y", "Z"], angles).to_matrix())
        return np.linalg.norm(qi.Choi(qi.Operator(turn)).data - choi)

    best = min(optimize.minimize(distance, start).fun for start in np.eye(3))
    assert len(kraus) == 1 and "may not be" not in notes
    assert np.linalg.norm(choi_matrix(kraus) - choi) == pytest.approx(best, abs=1e-7)


def test_linear_inversion_of_shots_gives_the_gate_back():
    gate, rng = qi.random_unitary(2, seed=4), np.random.default_rng(4)
    # The Bloch vectors of |0⟩, |1⟩, |+⟩ and |+i⟩ as columns. Each axis gets 1,024 shots.
    prepared = np.array([[1, 1, 1, 1], [0, 0, 1, 0], [0, 0, 0, 1], [1, -1, 0, 0]])
    probabilities = np.clip((1 + qi.PTM(gate).data.real @ prepared) / 2, 0, 1)
    for _ in range(11):
        measured = (rng.binomial(1024, probabilities) / 512 - 1) @ np.linalg.inv(prepared)
        kraus, _, _ = projected(nearest, measured, "ptm", rank=1)
        assert qi.process_fidelity(qi.Operator(kraus[0]), gate) > 0.995


def test_a_tie_at_the_rank_is_reported():
    kraus, _, notes = projected(nearest, "depolarizing(0.2)", rank=2)
    assert len(kraus) == 2 and "may not be the nearest" in notes


def test_operators_keep_their_number():
    gate = qi.random_unitary(2, seed=1).data + 0.03
    kraus, moved, _ = projected(as_channel, f"nearest({gate.tolist()})", "after")
    assert np.allclose(kraus[0], linalg.polar(gate)[0], 0, 1e-14)
    difference = choi_matrix(kraus) - choi_matrix(gate[None])
    assert moved == pytest.approx(np.linalg.norm(difference) / 2, rel=0.05)
    damping = 0.95 * as_channel("amplitude_damping(0.3)", "after").kraus
    assert len(projected(nearest, damping)[0]) == 2


def test_a_rank_applies_to_a_valid_channel_too():
    kraus, moved, _ = projected(as_channel, "nearest(h then bit_flip(0.1), rank=1)", "after")
    assert qi.Operator(kraus[0]).equiv(qi.Operator.from_label("H"))
    assert moved == pytest.approx(0.1 * np.sqrt(2), rel=0.05)


@pytest.mark.parametrize("rank", [1, 2, 4])
def test_a_channel_stays_where_it_is_without_a_word(gap, rank):
    channel = qi.random_quantum_channel(2, rank=rank, seed=rank)
    kraus = nearest(qi.Choi(channel)).kraus
    assert len(kraus) == rank and gap(kraus, channel) < 1e-12


def test_the_other_order_of_the_factors_is_pointed_out():
    choi = choi_matrix(as_channel("amplitude_damping(0.3)", "after").kraus)
    swapped = choi.reshape(2, 2, 2, 2).transpose(1, 0, 3, 2).reshape(4, 4)
    assert "output ⊗ input" in projected(nearest, swapped + fit(2, 2, 1, 0, 0) / 100, "choi")[2]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((np.eye(4)[[0, 2, 1, 3]], "choi"), "nowhere near a channel: the nearest is 0.58 away"),
        ((fit(2, 2, 1, 0.02, 0) / 2, "choi"), "multiply it by 2"),
        ((np.zeros((4, 4)), "superop"), "nowhere near a channel"),
        ((1e6 * np.eye(2),), "nowhere near a channel"),
        ((fit(2, 2, 1, 0.02, 0),), "name its form"),
        ((np.eye(4), "process"), "form: expected one of"),
        (("nearest(x)",), "one is enough"),
    ],
)
def test_refusals_name_the_cause(arguments, message):
    with pytest.raises(qcp.InputError, match=message):
        nearest(*arguments)
