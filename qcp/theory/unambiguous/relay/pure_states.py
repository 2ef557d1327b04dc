"""The exact unambiguous optimum for two pure states (docs/theory/relay.md#two-pure-states).

For states of overlap c, a relay with one overlap s_n for each use is optimal. With
s_n² = c² + (1 − c²) z_n and z_n from 0 to 1, change point n succeeds with the probability

    p_n = (1 − c²) v_n z_{n+1} / (c² v_n + k_n z_{n+1}),    p_N = (1 − c²) v_N,

where v_n = 1 − z_n and k_n = 1, except that v_0 = 1 and k_0 = 1 − c². This is concave in z, so the
best z for any prior is a second-order cone program with N cones of three entries.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import sparse
from scipy.special import expit, logit

from qcp.common.arrays import Array, nearest_isometry
from qcp.common.progress import activity
from qcp.common.subspaces import complement
from qcp.errors import NumericalError
from qcp.problem.problem import Problem
from qcp.theory.criteria import overall_success
from qcp.theory.result import ACCURACY
from qcp.theory.solvers.backends import Solver
from qcp.theory.solvers.conic import ConicForm, constant, nonnegative, second_order, unknowns
from qcp.theory.unambiguous.relay.moves import Move
from qcp.theory.unambiguous.relay.strategy import Moves, RelayStrategy

# z keeps this far from 0 and 1, where p would be 0 / 0. It costs at most as much success.
_FROM_THE_ENDS = 1e-9
# For circuits, logit z is rounded to the first of these grids that leaves no more distinct moves
# than stand beside it, or else to the last. That costs an average success in second order only.
_GRIDS = {2**24: 30, 4096: 300, 64: 2_000, 16: 2_000, 4: 0}


def are_pure_states(problem: Problem) -> bool:
    """Whether both channels take no input and prepare a pure state."""
    return all(part.kraus.shape[::2] == (1, 1) for part in (problem.before, problem.after))


@dataclass(frozen=True)
class StatePair:
    """Two pure states: their overlap c ≥ 0, and √(1 − c²) to full precision."""

    cosine: float
    sine: float

    @staticmethod
    def of(problem: Problem) -> "StatePair":
        before, after = problem.before.kraus[0], problem.after.kraus[0]
        overlap = np.vdot(after, before)
        parts = np.array([abs(overlap), np.linalg.norm(before - overlap * after)])
        return StatePair(*(parts / np.linalg.norm(parts)).tolist())

    def successes(self, z: Array) -> Array:
        """p_0 to p_N, for z_1 to z_N."""
        v, k = np.append(1, 1 - z), np.append(self.sine**2, np.ones(len(z) - 1))
        return self.sine**2 * np.append(v[:-1] * z / (self.cosine**2 * v[:-1] + k * z), v[-1])


@dataclass(frozen=True, eq=False)
class PureOptimum:
    """The best z, the success that it attains, and one that no tester exceeds."""

    z: Array
    attained: float
    ceiling: float


@activity("Solving for the exact optimum")
def pure_optimum(problem: Problem) -> PureOptimum:
    """The optimum for two different pure states, from both sides.

    For any φ_n, p_n / (1 − c²) ≤ (1 − cφ_n)² v_n / k_n + φ_n² z_{n+1}. This is linear in z, so its
    largest average is a plain sum. The dual variables give the best φ, and for minimax the prior.

    Raises:
        NumericalError: If the two sides are more than `ACCURACY` apart.
    """
    pair, steps = StatePair.of(problem), problem.steps
    c, k = pair.cosine, np.append(pair.sine**2, np.ones(steps - 1))
    # q_n is p_n / (1 − c²), for n < N. Under minimax they are all one unknown.
    one, z, q = unknowns(steps, 1 if problem.minimax else steps)
    ones, q = constant(np.ones(steps), one), q[[0] * steps] if problem.minimax else q
    v, last = ones - sparse.eye_array(steps, k=-1) @ z, one - z[[-1]]
    # The formula for p_n holds with ≤ exactly when (v − kq)(z − c²q) ≥ c²kq².
    left, right = v - q * k[:, None], z - c * c * q
    cones = second_order(left + right, left - right, q * (2 * c * np.sqrt(k))[:, None])
    constraints = [nonnegative(z), nonnegative(ones - z)]
    if problem.minimax:
        gain = q[[0]].toarray()[0]
        constraints.append(no_change := nonnegative(last - q[[0]]))
    else:
        gain = problem.prior[:-1] @ q + problem.prior[-1:] @ last
    solution = Solver()(gain * steps, ConicForm([*constraints, cones]))

    on_sum, on_difference, on_q = solution.dual(cones)
    prior, on_left, on_right = problem.prior * steps, on_sum + on_difference, on_sum - on_difference
    if problem.minimax:
        found = k * on_left + c * c * on_right - 2 * c * np.sqrt(k) * on_q
        prior = np.append(found, solution.dual(no_change)).clip(0)
    # η φ² and η (1 − cφ)², for the prior η.
    on_z = on_right.clip(0)
    on_v = (np.sqrt(prior[:-1]) - c * np.sqrt(on_z)).clip(0) ** 2 / k
    ceiling = pair.sine**2 * (on_v[0] + np.maximum(np.append(on_v[1:], prior[-1]), on_z).sum())

    best = (z @ solution.point).clip(_FROM_THE_ENDS, 1 - _FROM_THE_ENDS)
    attained, ceiling = overall_success(problem, pair.successes(best)), ceiling / prior.sum()
    if not abs(ceiling - attained) <= ACCURACY:
        raise NumericalError(f"the optimum stalled between {attained:.7f} and {ceiling:.7f}")
    return PureOptimum(best, attained, float(ceiling))


def pure_strategy(problem: Problem, best: Array) -> RelayStrategy:
    """The relay for z = `best`. Its overlap depends on the use alone: it has no feed-forward."""
    for grid, most in _GRIDS.items():
        z = expit(np.round(logit(best) * grid) / grid)
        links = list(zip([None, *z[:-1].tolist()], z.tolist(), strict=True))
        if len(set(links)) <= most:
            break
    moves = cache(lambda earlier, later: _moves(problem, earlier, later))
    return RelayStrategy([moves(*link) for link in links], StatePair.of(problem).successes(z))


def _moves(problem: Problem, earlier: float | None, later: float) -> Moves:
    """The move from z = `earlier`, or from the start, to z = `later`.

    With α the state after the change, β the one before, and a second qubit that is thrown away,
    F α → F|0⟩,  e α → ε F|1⟩ + √(1 − ε²) alarm,  and  ψ β → ψ'(a|0⟩ + b|1⟩).
    """
    pair, before, after = StatePair.of(problem), problem.before.kraus[0], problem.after.kraus[0]
    c = pair.cosine
    v, k = (1.0, pair.sine**2) if earlier is None else (1 - earlier, 1.0)

    def memory(z: float | None) -> Array:
        return np.sqrt([0, 1] if z is None else [c * c + pair.sine**2 * z, pair.sine**2 * (1 - z)])

    psi, following = memory(earlier), memory(later)
    both = c * c * v + k * later
    kept, alarm = np.sqrt(np.array([c * c * v, k * later]) / both)
    spread = np.array([c * psi[0], pair.sine * (both / k) ** 0.5]) / following[0]
    # The rows are F|0⟩, e|0⟩, F|1⟩, e|1⟩ and the alarm.
    of_after = np.array([[1, 0], [0, 0], [0, kept], [0, 0], [0, alarm]])
    of_other = (np.append(np.kron(spread, following), 0) - c * of_after @ psi) / pair.sine
    rows = nearest_isometry(np.column_stack([of_after, of_other]))

    others = complement(after)
    other = others @ (others.conj().T @ before) / np.exp(1j * np.angle(np.vdot(after, before)))
    other = np.kron(psi[:, None], other / np.linalg.norm(other))
    frame = np.hstack([np.kron(np.eye(2), after), other]).reshape(2, -1, 3)
    onward = [np.zeros((0, 2, 3)), rows[:4].reshape(2, 2, 3)]
    probabilities = np.array([(alarm * psi[1]) ** 2, 0, 1])
    return None, Move(np.eye(2)[:, None], frame, rows[4:], onward, rows[:0], probabilities), None
