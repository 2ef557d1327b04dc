"""The choice of physical qubits, from a device's calibration."""

import math
from collections.abc import Mapping, Sequence, Set
from typing import TypeVar

import numpy as np
from qiskit.transpiler import InstructionProperties, Target
from scipy.sparse.csgraph import shortest_path

from qcp.common.arrays import Array
from qcp.common.messages import shown
from qcp.common.numbers import whole_number
from qcp.devices.timing.clock import lifetimes
from qcp.devices.workload import Workload
from qcp.errors import InputError

# What a two-qubit gate costs at least, so that distance counts on a device without calibration.
MIN_GATE_COST = 1e-6
# Calibrations report a dead gate as error 1. Its cost is large, but finite, so that it is the last
# resort and no more.
MAX_ERROR = 1 - 1e-9
# A gate between qubits that are not neighbours costs this much more: about one failed gate. So a
# layout that needs no swaps wins over any that does, unless a gate in it is dead.
SWAP_PENALTY = 0.5
# Stands for the infinite cost between qubits that no path joins, since 0 gates must cost 0.
_UNREACHABLE = 1e9

_Time = TypeVar("_Time", float, Array)


def checked_qubits(qubits: object) -> tuple[int, ...] | None:
    """The user's physical qubits as whole numbers. Their order matters, so a set will not do."""
    given = qubits.tolist() if isinstance(qubits, np.ndarray) else qubits
    if given is None:
        return None
    if not np.iterable(given) or isinstance(given, str | bytes | Set | Mapping):
        raise InputError(
            "qubits: expected a list of physical qubits, the device under test first, such as "
            f"[3] or [3, 4]; got {shown(qubits)}"
        )
    return tuple(whole_number(qubit, "qubits", 0) for qubit in given)


def ranked_layouts(
    target: Target, misreads: Array, work: Workload, fixed: Sequence[int]
) -> list[tuple[int, ...]]:
    """Choices of connected physical qubits that begin with `fixed`, the least total error first.

    It grows a layout greedily from every start, which for two qubits is an exhaustive search.
    `misreads` is indexed [whether in mid-circuit, physical qubit, true value].
    """
    count = len(work.pairs)
    chosen = [whole_number(qubit, "qubits", 0, target.num_qubits - 1) for qubit in fixed]
    if len(set(chosen)) < len(chosen) or len(chosen) > count:
        raise InputError(f"qubits: expected at most {count} different qubits, got {chosen}")
    linked, pair_cost = _pair_costs(target)
    own_cost = _own_costs(target, misreads, work)
    starts = [chosen] if chosen else [[qubit] for qubit in range(target.num_qubits)]
    grown = sorted(_grown(start, work.pairs, own_cost, linked, pair_cost) for start in starts)
    layouts = [layout for cost, layout in grown if math.isfinite(cost)]
    if not layouts or np.isinf(shortest_path(linked[np.ix_(layouts[0], layouts[0])])).any():
        raise InputError(
            f"qubits: the tester needs {count} qubits that are connected among themselves, "
            + (f"and {chosen} do not give that" if chosen else "and the device has none")
        )
    return layouts


def uncoupled_gates(target: Target, work: Workload, layout: Sequence[int]) -> float:
    """How many of the gates join qubits that are not neighbours in this layout, and need swaps."""
    linked = _pair_costs(target)[0][np.ix_(layout, layout)]
    return float(work.pairs[~linked].sum() / 2)


def _grown(
    start: list[int], pairs: Array, own_cost: Array, linked: Array, pair_cost: Array
) -> tuple[float, tuple[int, ...]]:
    """The cost of a layout that is grown greedily from `start`, and its physical qubits.

    Next comes the logical qubit that has most gates with those placed. It takes the cheapest free
    physical qubit beside them.

    Args:
        start: The physical qubits of the first logical ones.
        pairs: The number of gates, indexed [logical qubit, logical qubit].
        own_cost: Indexed [logical qubit, physical qubit].
        linked: Whether two physical qubits are neighbours, as a matrix.
        pair_cost: The cost of one gate on two physical qubits, as a matrix.
    """
    layout, total = np.full(len(pairs), -1), 0.0
    for count in range(len(pairs)):
        placed, given = layout >= 0, count < len(start)
        taken, shared_gates = layout[placed], pairs[placed].sum(axis=0)
        qubit = count if given else int(np.argmax(np.where(placed, -1, shared_gates)))
        costs = own_cost[qubit] + pairs[qubit, placed] @ pair_cost[taken]
        if not given:
            costs[~linked[taken].any(axis=0)] = math.inf
            costs[taken] = math.inf
        layout[qubit] = start[count] if given else np.argmin(costs)
        total += costs[layout[qubit]]
    return total, tuple(layout.tolist())


def _pair_costs(target: Target) -> tuple[Array, Array]:
    """Which qubits are neighbours, and the cost of one gate between any two."""
    direct = np.full((target.num_qubits,) * 2, math.inf)
    for entries in target.values():
        for where, entry in entries.items():
            if where is not None and len(where) == 2:
                cost = min(direct[where], _gate_cost(target, entry, where) + MIN_GATE_COST)
                direct[where] = direct[where[::-1]] = cost
    linked = np.isfinite(direct)
    # A swap is three gates.
    far = 3 * shortest_path(np.where(linked, direct, 0)) + SWAP_PENALTY
    return linked, np.where(linked, direct, np.minimum(far, _UNREACHABLE))


def _own_costs(target: Target, misreads: Array, work: Workload) -> Array:
    """The cost of putting each logical qubit on each physical one, indexed in that order."""
    qubits = [(qubit,) for qubit in range(target.num_qubits)]
    gate = [_gate_cost(target, target.get("sx", {}).get(where), where) for where in qubits]
    t1, t2 = np.transpose([lifetimes(target, qubit) for (qubit,) in qubits])
    # A one-qubit gate takes two sx. A qubit that waits to be read is excited half of the time.
    counts = np.column_stack([2 * work.singles, work.coherent, work.settled])
    costs = counts @ np.array([gate, _decay_rate(t1, t2), 1 / (2 * t1)])
    # Each of these two is indexed [physical qubit, logical qubit].
    false_one, false_zero = np.vectorize(_cost, otypes=[float])(misreads[work.early.astype(int)].T)
    return costs + (false_one * (work.reads - work.ones) + false_zero * work.ones).T


def _gate_cost(target: Target, entry: InstructionProperties | None, where: Sequence[int]) -> float:
    """The reported error, unless T1 and T2 show that it cannot be that low."""
    rate = sum(_decay_rate(*lifetimes(target, qubit)) for qubit in where)
    if entry is None:
        return 0.0
    return max(_cost(entry.error), rate * (entry.duration or 0))


def _decay_rate(t1: _Time, t2: _Time) -> _Time:
    """The infidelity that relaxation causes in a second, averaged over all states of a qubit."""
    return 1 / (6 * t1) + 1 / (3 * t2)


def _cost(error: float | None) -> float:
    """Minus the logarithm of the fidelity, which adds up from operation to operation."""
    return -math.log1p(-min(error or 0, MAX_ERROR))
