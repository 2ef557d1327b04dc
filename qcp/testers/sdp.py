"""The sdp tester: the exact optimum for any two channels, as a circuit that measures last.

The semidefinite program splits the possible states into *sectors*, which a tester can tell apart at
no cost (docs/theory/exact.md#sectors). An *open* sector still probes the device. A closed one has
nothing more to learn, and is *parked* in spare levels of the memory until the last measurement.
"""

from collections import Counter
from dataclasses import dataclass
from itertools import groupby

import numpy as np
from scipy.linalg import block_diag

from qcp.common.arrays import Array, dagger, nearest_isometry, qubits_for
from qcp.common.messages import note
from qcp.common.subspaces import extended, span
from qcp.errors import InputError, NumericalError
from qcp.gates.skeleton import Block
from qcp.gates.slots import slot_qubits
from qcp.gates.synthesis import decompose
from qcp.problem.problem import Problem
from qcp.testers.coherent import CoherentTester
from qcp.testers.request import Request
from qcp.testers.tester import MAX_REGISTER_QUBITS
from qcp.theory.bounds import Theory, theory_of
from qcp.theory.criteria import Criterion
from qcp.theory.exact.gram_program import (
    MAX_SECONDS,
    estimated_seconds,
    largest_fitting,
)
from qcp.theory.exact.sectors import Sector, sectors
from qcp.theory.exact.strategy import Strategy, strategy_from_gram_matrices
from qcp.theory.one_use.kraus_basis import KrausBasis

# What `auto` accepts: the seconds to build it and to simulate every change point once.
_QUICK_SECONDS = 5.0
# Synthesis takes about this long for each entry of a block's matrix.
_SECONDS_PER_ENTRY = 1e-4
# Aer takes about this long for each gate and each entry of the density matrix.
_SECONDS_PER_SIMULATED_ENTRY = 3e-8
# A tester may fall this far short of the optimum in silence, and this far with a warning.
_CLEAN_LOSS, _USABLE_LOSS = 1e-5, 1e-2


class SdpTester(CoherentTester):
    """A state, a unitary on the device and a memory before each later use, and one measurement.

    The unitaries come from factoring the Gram matrices of the semidefinite program. The measurement
    is then optimised for the states that those unitaries really make, so it keeps the criterion
    whatever the solver's error. See "The sdp tester" in docs/theory/exact.md.

    Its matrices act on the register: the device's qubits, which are the lowest bits of an index,
    and the memory. A Kraus operator K of one use acts as `np.kron(np.eye(…), K)`, once it is padded
    with zeros to whole qubits.

    Example:
        >>> import qcp
        >>> tester = qcp.design(Problem("id", "amplitude_damping(0.9)", steps=2), "sdp")
        >>> round(tester.success, 5), len(tester.povm), list(tester.unitaries)
        (0.42392, 4, [2])
    """

    kind = "sdp"
    criteria = ("unambiguous", "min-error", "max-wrong")
    takes_within = True
    # Its circuits are far larger than any other kind's.
    least_gain = 1e-3

    @classmethod
    def suits(cls, problem: Problem, request: Request) -> bool:
        """A quick estimate of whether it is small enough to build and to simulate."""
        try:
            kraus = theory_of(problem).kraus
        except InputError:
            return False
        seconds = _seconds(problem, kraus, problem.steps, request.criterion, _QUICK_SECONDS)
        return sum(seconds) <= _QUICK_SECONDS

    @classmethod
    def attainable(cls, problem: Problem, request: Request) -> float:
        """Its success, found without its gates. It raises what building the tester would."""
        return _strategy(theory_of(problem), request).value

    def __init__(self, problem: Problem, request: Request) -> None:
        self.theory, criterion = theory_of(problem), request.criterion
        strategy = _strategy(self.theory, request)
        self.solved = self.theory.exact(criterion, request.solver)
        blocks, povm = _blocks(problem, self.theory.kraus, self.solved.sectors, strategy)
        register = range(qubits_for(povm.shape[1]))
        super().__init__(problem, request, [*blocks, ()], povm, register)


def _strategy(theory: Theory, request: Request) -> Strategy:
    """The isometries and the measurement that come closest to the solver's optimum."""
    problem, criterion = theory.problem, request.criterion
    _check_size(problem, theory.kraus, criterion)
    optimum = theory.exact(criterion, request.solver)
    strategy = strategy_from_gram_matrices(problem, theory.kraus, optimum, criterion)
    _check_loss(optimum.value - strategy.value)
    return strategy


def _seconds(
    problem: Problem, kraus: KrausBasis, steps: int, criterion: Criterion, limit: float
) -> tuple[float, float]:
    """Rough seconds to build it, and to simulate all change points, if no rank is deficient.

    Both are infinite if the register is too wide, or if solving takes longer than `limit`.
    """
    # The last measurement is a second program of about the same size.
    solving = 2 * estimated_seconds(kraus, steps, criterion, limit)
    if solving > limit:
        return np.inf, np.inf
    opened, closed = Counter[int](), Counter[int]()
    for sector in sectors(kraus, steps):
        (opened if sector.open else closed)[sector.uses] += sector.size
    # Each use multiplies the parked levels by the dimension of the idle input's outputs.
    slot, parked, spread = slot_qubits(problem.before), 0, _idle(kraus)[1].shape[1]
    entries = 0
    for uses in range(steps):
        parked = parked * spread + closed[uses]
        register = slot + qubits_for(opened[uses] * problem.before.input_dimension + parked)
        if register > MAX_REGISTER_QUBITS:
            return np.inf, np.inf
        entries += 4**register
    # A block has about one gate for each entry. The measurement adds a qubit, and a block for it.
    gates, density_entries = entries + 2 * 4**register, 4 ** (register + 1)
    simulating = (steps + 1) * gates * density_entries * _SECONDS_PER_SIMULATED_ENTRY
    return solving + _SECONDS_PER_ENTRY * entries, simulating


def _check_size(problem: Problem, kraus: KrausBasis, criterion: Criterion) -> None:
    """Refuse a tester that would take too long to build, and say how many uses would do."""

    def fits(steps: int) -> bool:
        return _seconds(problem, kraus, steps, criterion, MAX_SECONDS)[0] <= MAX_SECONDS

    if not fits(problem.steps):
        most = largest_fitting(fits)
        reach = f"takes at most {most}" if most else "is too large at any number"
        raise InputError(
            f"steps: the sdp tester {reach} for these channels, and got {problem.steps:,};"
            " the local tester takes far more"
        )


def _check_loss(loss: float) -> None:
    """Warn, or raise, if the tester's success is this far below the solver's optimum."""
    report = f"the sdp tester's success is {loss:.1e} below the solver's optimum"
    if not loss <= _USABLE_LOSS:
        raise NumericalError(f"{report}; use a more accurate solver, or the local tester")
    if loss > _CLEAN_LOSS:
        note(report)


def _idle(kraus: KrausBasis) -> tuple[Array, Array]:
    """The input that comes out purest among a few, and a basis of its outputs."""
    inputs = [*np.eye(kraus.operators.shape[2]), *(block[:, 0, 0] for block in kraus.blocks)]
    outputs = [span((kraus.operators @ state).T) for state in inputs]
    return min(zip(inputs, outputs, strict=True), key=lambda pair: pair[1].shape[1])


@dataclass(frozen=True, eq=False)
class _Parked:
    """States that only wait for the last measurement.

    Attributes:
        frame: Array [level of the register, state]: an orthonormal basis of them.
        effects: Array [answer 0..N, state, state]: the POVM elements in that basis.
    """

    frame: Array
    effects: Array


def _blocks(
    problem: Problem, kraus: KrausBasis, tree: list[Sector], strategy: Strategy
) -> tuple[list[Block], Array]:
    """The gates before each use, and the POVM on the register after the last.

    The register is the slot and then the memory. Each open sector owns a range of memory levels.
    Closed ones are parked in the levels above, and feed the device an idle input meanwhile.
    """
    slot, answers = slot_qubits(problem.before), problem.steps + 1
    idle_input, idle_outputs = _idle(kraus)
    levels = {uses: list(level) for uses, level in groupby(tree, lambda sector: sector.uses)}
    # For each sector of the current use, an orthonormal basis of its states on the register.
    frames: dict[Sector, Array] = {tree[0]: np.ones((1, 1))}
    parked, qubits, blocks = [_Parked(np.zeros((1, 0)), np.zeros((answers, 0, 0)))], 0, []

    def placed(states: Array, offset: int) -> Array:
        """Columns on the register, from an array (memory, device, column)."""
        register = np.zeros((1 << qubits - slot, 1 << slot, states.shape[2]), dtype=complex)
        register[offset : offset + len(states), : states.shape[1]] = states
        return register.reshape(1 << qubits, -1)

    for uses in range(problem.steps):
        # Share out the memory's levels. What an open sector does not send on is parked.
        moving, offsets, offset = [s for s in frames if s.open], {}, 0
        for sector in moving:
            offsets[sector], offset = offset, offset + len(strategy.moves[sector])
            rest = frames[sector] @ dagger(strategy.leftovers[sector])
            parked.append(_Parked(rest, np.zeros((answers, rest.shape[1], rest.shape[1]))))
        waiting = np.hstack([part.frame for part in parked])
        count = waiting.shape[1]
        qubits = max(qubits, slot + qubits_for(offset + count))

        # The gates before the use take every state to its new levels and its input.
        step = placed(np.einsum("mn,i->min", np.eye(count), idle_input), offset) @ dagger(waiting)
        for sector in moving:
            step += placed(strategy.moves[sector], offsets[sector]) @ dagger(frames[sector])
        source = span(dagger(step))
        isometry = extended(source, nearest_isometry(step @ source))
        blocks.append(tuple(decompose(isometry, range(qubits))))

        # After the use, the parked states hold an idle output, and the open ones are new sectors.
        effects = [block_diag(*(part.effects[k] for part in parked)) for k in range(answers)]
        outputs = np.kron(np.eye(count), idle_outputs)
        outputs = outputs.reshape(count, len(idle_outputs), outputs.shape[1])
        spread = np.eye(idle_outputs.shape[1])
        parked = [_Parked(placed(outputs, offset), np.kron(effects, spread))]
        frames = {}
        for sector in levels.get(uses + 1, []):
            assert sector.parent is not None
            frames[sector] = placed(strategy.frames[sector], offsets[sector.parent])
            if not sector.open:
                effects = [dagger(rows) @ rows for rows in strategy.measurements[sector][:-1]]
                parked.append(_Parked(frames[sector], np.array(effects)))

    povm = np.sum([part.frame @ part.effects @ dagger(part.frame) for part in parked], axis=0)
    return blocks, np.concatenate([povm, [np.eye(1 << qubits) - povm.sum(axis=0)]])
