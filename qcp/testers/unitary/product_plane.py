"""The search, among repeated eigenvalues, for a plane that belongs to a single qubit."""

from functools import reduce

import numpy as np

from qcp.common.arrays import Array, dagger, qubits_for
from qcp.gates.spread import PRODUCT_TOLERANCE

# The search is local, and these starts are shared among the qubits. A miss costs only gates.
_STARTS = 12
# A start is given up once an iteration gains less than a thousandth. One that leads to a plane goes
# on to the last digits, since the gates are found only for an exact product.
_SEARCH = {"ftol": 1e-3, "xtol": 1e-15, "gtol": None, "max_nfev": 40}


def find_product_plane(low: Array, high: Array, gate: Array, probe: int) -> Array | None:
    """Two states that differ in qubit `probe` alone, before and after `gate`, or None.

    The first lies in the range of the projector `low`, and the second in that of `high`. The
    search is least squares over the probe's basis and the other qubits' states on both sides.
    """
    others = qubits_for(len(gate)) - 1
    if any(_is_one_entangled_state(projector, probe) for projector in (low, high)):
        return None
    from scipy.optimize import least_squares

    def plane(on_probe: Array, rest: Array) -> Array:
        """Two columns: each column of `on_probe`, times the other qubits' states in `rest`."""
        state = reduce(lambda lower, upper: (upper[:, None] * lower).ravel(), rest)
        return (state.reshape(-1, 1, 1 << probe, 1) * on_probe[:, None]).reshape(-1, 2)

    def planes(parameters: Array) -> tuple[Array, Array]:
        """The planes before and after the gate. Each four parameters are a state of one qubit."""
        states = parameters.reshape(-1, 2, 2) @ [1, 1j]
        states /= np.linalg.norm(states, axis=1, keepdims=True)
        (a, b), entering, leaving = states[0], states[1 : others + 1], states[others + 1 :]
        basis = np.array([[a, -b.conjugate()], [b, a.conjugate()]])
        return plane(basis, entering), plane(np.eye(2), leaving)

    def misfit(parameters: Array) -> Array:
        """The parts of the states outside their ranges, and after the gate outside its plane."""
        inputs, outputs = planes(parameters)
        moved = gate @ inputs
        outside = (moved - outputs @ (dagger(outputs) @ moved)).ravel()
        first, second = inputs.T
        return np.concatenate([first - low @ first, second - high @ second, outside]).view(float)

    starts, unknowns = max(1, _STARTS // (others + 1)), 4 * (2 * others + 1)
    for start in np.random.default_rng(0).normal(size=(starts, unknowns)):
        fit = least_squares(misfit, start, **_SEARCH)
        if np.abs(fit.fun).max() < PRODUCT_TOLERANCE / 10:
            return planes(fit.x)[0]
    return None


def _is_one_entangled_state(projector: Array, probe: int) -> bool:
    """Whether the range is a single state with `probe` entangled, so no search can help."""
    if round(np.trace(projector).real) > 1:
        return False
    state = projector[:, np.argmax(np.diag(projector).real)]
    split = state.reshape(-1, 2, 1 << probe).swapaxes(0, 1).reshape(2, -1)
    return np.linalg.svd(split, compute_uv=False)[1] > PRODUCT_TOLERANCE
