"""Numerical error is not taken for noise in silence, and noise that is meant passes in silence."""

import pickle
import re
import warnings

import numpy as np
import pytest
from matplotlib.figure import Figure
from qiskit import quantum_info as qi
from qiskit.circuit.library import RXGate
from scipy.integrate import solve_ivp

import qcp
from qcp.testers.caveats import ZERO_WEIGHTS, note_tiny_weights, with_caveats
from qcp.theory.criteria import UNAMBIGUOUS, as_criterion

ONE, X = np.eye(2), np.array([[0, 1], [1, 0]])
LOWERING = np.array([[0, 1], [0, 0]])
# For two gates that differ by a turn of θ, the optimum is 1 − cos(θ/2) at odd N, and in the limit.
OPTIMUM = 1 - np.cos(0.5)


def propagator(hamiltonian):
    """The superoperator after a unit of time, at SciPy's own tolerances."""
    generator = -1j * (np.kron(ONE, hamiltonian) - np.kron(hamiltonian.T, ONE))
    start = np.eye(4, dtype=complex).ravel()
    path = solve_ivp(lambda _, y: (generator @ y.reshape(4, 4)).ravel(), (0, 1), start)
    return path.y[:, -1].reshape(4, 4)


@pytest.fixture
def pulses(tmp_path, monkeypatch):
    """Two turns about X that differ by a radian, in files of the working directory."""
    monkeypatch.chdir(tmp_path)
    np.save("a.npy", propagator(1.5 * X / 2))
    np.save("b, new.npy", propagator(2.5 * X / 2))
    return "superop(a.npy)", "superop('b, new.npy')"


def heard(problem, *criterion):
    with warnings.catch_warnings(record=True, action="always") as notes:
        note_tiny_weights(problem, as_criterion(*criterion or ["unambiguous"]))
    return [str(note.message) for note in notes]


def figure(message):
    return float(re.search(r"the optimum is (?:between )?([0-9.e-]*[0-9])", message)[1])


def calls(message):
    return re.findall(r"(nearest\(.*?rank=\d+\)) for", message)


def test_the_warning_gives_the_result_and_the_calls_that_lead_to_it(pulses):
    (message,) = heard(qcp.Problem(*pulses, 5))
    assert figure(message) == pytest.approx(OPTIMUM, abs=1e-4)
    assert calls(message) == [f"nearest({pulse}, rank=1)" for pulse in pulses]
    with pytest.warns(qcp.QcpWarning, match="moved by"):
        mended = qcp.Problem(*calls(message), 5)
    assert qcp.bounds(mended).optimum == pytest.approx(figure(message), abs=1e-7)


def test_a_stated_rank_says_that_the_weights_are_real(pulses):
    (message,) = heard(qcp.Problem(*pulses, 5))
    assert "say so with rank=2" in message
    real = qcp.Problem(*(f"nearest({pulse}, rank=2)" for pulse in pulses), 5)
    assert not heard(real) and qcp.bounds(real).optimum == 0


@pytest.mark.parametrize("kind", [qi.SuperOp, qi.Choi, qi.PTM, qi.Chi, qi.Kraus])
def test_objects_get_the_call_in_python(kind):
    before, after = (kind(qi.SuperOp(propagator(angle * X / 2))) for angle in (1.5, 2.5))
    (message,) = heard(qcp.Problem(before, after, 5))
    assert "qcp.nearest(before, rank=1) for before" in message
    assert figure(message) == pytest.approx(OPTIMUM, abs=1e-4)


def test_a_long_pulse_has_a_larger_error():
    before, after = (qi.SuperOp(propagator(angle * X / 2)) for angle in (30, 31))
    (message,) = heard(qcp.Problem(before, after, 5))
    assert "e-04 decide" in message and figure(message) == pytest.approx(OPTIMUM, abs=2e-3)


@pytest.mark.parametrize("damping", [0.5, 5e-4])
def test_real_noise_beside_the_error_is_kept(read, damping):
    exact = [f"rz({angle}) then amplitude_damping({angle * damping})" for angle in (0.7, 1.7)]
    rough = (qi.SuperOp(qi.Kraus(list(read(f"{text} then phase_flip(2e-6)")))) for text in exact)
    message = heard(qcp.Problem(*rough, 3))[0]
    assert calls(message) == ["nearest(before, rank=2)", "nearest(after, rank=2)"]
    assert figure(message) == pytest.approx(qcp.bounds(qcp.Problem(*exact, 3)).lower, rel=0.01)


@pytest.mark.parametrize(
    ("template", "optimum"),
    [
        ("h then {} then s", OPTIMUM),
        ("{} ^ id", OPTIMUM),
        ("repeat({}, 2)", 1 - np.cos(1)),
    ],
)
def test_the_doubt_survives_expressions_pickling_and_a_second_problem(pulses, template, optimum):
    first = pickle.loads(pickle.dumps(qcp.Problem(*map(template.format, pulses), 1)))
    (message,) = heard(qcp.Problem(first.before, first.after, 5))
    assert figure(message) == pytest.approx(optimum, abs=1e-3)


def test_the_doubt_survives_a_third_level(pulses):
    problem = qcp.Problem(pulses[0], f"{pulses[1]} then erasure(0.1)", 3)
    exact = qcp.bounds(qcp.Problem("rx(1.5)", "rx(2.5) then erasure(0.1)", 3))
    (message,) = heard(problem)
    assert len(calls(message)) == 2 and figure(message) == pytest.approx(exact.lower, abs=1e-4)


def test_a_matrix_that_misses_being_a_channel_shows_its_error():
    # Weights of 0.002 are not tiny, but the trace is off by nearly as much.
    fits = [
        qi.Choi(qi.Pauli("I")).data * 0.998 + qi.Choi(qi.Pauli("X")).data * 0.002,
        qi.Choi(qi.Pauli("I")).data * 0.002 + qi.Choi(qi.Pauli("X")).data * 0.998,
    ]
    turn = qi.Operator(qi.random_unitary(2, seed=1))
    exact = [qi.Choi(fit).compose(turn) for fit in fits]
    assert not heard(qcp.Problem(*exact, 3))
    with pytest.warns(qcp.QcpWarning, match="more than rounding explains"):
        problem = qcp.Problem(*(1.001 * fit for fit in exact), 3)
    (message,) = heard(problem)
    assert "miss being a channel by 1.0e-03" in message and figure(message) == pytest.approx(1)


@pytest.mark.slow
def test_only_a_criterion_that_the_weights_decide_gets_the_warning(pulses):
    problem = qcp.Problem(*pulses, 5)
    assert not heard(problem, "min-error") and not heard(problem, "max-wrong", 0.01)
    assert heard(problem, "max-wrong", 1e-9)


def test_noise_that_is_meant_or_decides_nothing_passes_in_silence(pulses):
    from qiskit_aer.noise import depolarizing_error, thermal_relaxation_error

    relaxing = qi.SuperOp(thermal_relaxation_error(100, 80, 0.035))
    weak_decay = [np.diag([1, np.sqrt(1 - 1e-5)]), np.sqrt(1e-5) * LOWERING]
    for before, after in [
        ("depolarizing(1e-6)", "rx(1) then depolarizing(1e-6)"),
        (depolarizing_error(1e-6, 1), depolarizing_error(1e-6, 1).compose(qi.Pauli("X"))),
        (qi.PauliLindbladMap.from_list([("X", 1e-6)]), "x then bit_flip(1e-6)"),
        [f"{pulse} then depolarizing(0.01)" for pulse in pulses],
        ("id", weak_decay),
        # The bounds are looser with this decay than without, but the optimum hardly moves.
        (relaxing, relaxing.compose(qi.Operator(RXGate(1)))),
    ]:
        assert not heard(qcp.Problem(before, after, 3))


def test_a_result_that_cannot_be_checked_is_not_passed_as_sound():
    flip = np.kron(X, np.eye(32))
    noisy = [np.sqrt(1 - 1e-6) * np.eye(64), 1e-3 * flip]
    problem = qcp.Problem(noisy, "id", 3)
    with pytest.warns(qcp.QcpWarning, match="could not be found without them"):
        note_tiny_weights(problem, UNAMBIGUOUS, qcp.Bounds(0, 0, 0))


@pytest.mark.parametrize(
    ("prior", "steps", "criterion", "is_noted"),
    [
        ([1, 0, 0, 1], 3, ("unambiguous",), True),
        ([1, 0, 0, 1], 3, ("min-error",), False),
        ([1, 1, 1, 2], 3, ("unambiguous",), False),
        ("geometric(1)", 3, ("unambiguous",), True),
        ("geometric(0.9)", 400, ("unambiguous",), False),
    ],
)
def test_zeros_in_the_prior_get_a_note(prior, steps, criterion, is_noted):
    problem = qcp.Problem("id", "rz(pi/3)", steps, prior)
    found = with_caveats(qcp.Bounds(0.25, 0.25, 0.25), problem, as_criterion(*criterion))
    assert (ZERO_WEIGHTS in found.notes) == is_noted


@pytest.mark.parametrize(
    "entry",
    [
        lambda pair: qcp.bounds(qcp.Problem(*pair, 5)),
        lambda pair: qcp.asymptotic_bounds(*pair),
        lambda pair: qcp.design(qcp.Problem(*pair, 5)),
        lambda pair: qcp.plots.bounds(qcp.Problem(*pair, 5), ax=Figure().subplots()),
    ],
    ids=["bounds", "limit", "design", "figure"],
)
def test_every_entry_point_warns_once(pulses, entry):
    with pytest.warns(qcp.QcpWarning) as notes:
        entry(pulses)
    (message,) = (str(note.message) for note in notes if "decide" in str(note.message))
    assert figure(message) == pytest.approx(OPTIMUM, abs=1e-4)


def test_the_note_on_zeros_reaches_the_bounds_and_its_advice_works():
    problem = qcp.Problem("id", "rz(pi/3)", 3, "1,0,0,1")
    found = qcp.bounds(problem)
    assert found.optimum == pytest.approx(0.25) and ZERO_WEIGHTS in found.notes
    assert qcp.bounds(problem, max_wrong=1e-9).optimum == pytest.approx(1)
