"""A laboratory's shots of a monitor's circuit, with wander, repeats and glitches.

It takes only the public circuit from qcp. The channels are written out here and run with Qiskit's
`quantum_info`, so it shares no code with the design or with the rehearsal.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from qiskit.circuit import Gate
from qiskit.circuit.library import CPhaseGate, RXGate
from qiskit.quantum_info import DensityMatrix, Kraus, SuperOp
from scipy.signal import lfilter

import qcp


def depolarizing(share: float, dimension: int) -> SuperOp:
    trace = np.eye(dimension).ravel()
    return SuperOp((1 - share) * np.eye(dimension**2) + share * np.outer(trace, trace) / dimension)


def damping(share: float) -> SuperOp:
    return SuperOp(Kraus([np.diag([1, (1 - share) ** 0.5]), np.diag([share**0.5], 1)]))


@dataclass(frozen=True)
class Subject:
    """A gate as qcp is told of it, and as it is: `use` takes x and the factor on its noise."""

    name: str
    before: str
    after: str
    drift: tuple[float, float]
    tolerance: float
    use: Callable[[float, float], SuperOp]

    def monitor(self, **options: float | None) -> qcp.Monitor:
        options = {"tolerance": self.tolerance, "readout_error": 0.01} | options
        return qcp.monitor(self.before, self.after, self.drift, **options)


SX = Subject(
    "`sx`",
    "sx then depolarizing(0.001)",
    "rx(pi/2+{x}) then depolarizing(0.001)",
    (0.005, 0.1),
    0.002,
    lambda x, noise: depolarizing(0.001 * noise, 2) @ SuperOp(RXGate(np.pi / 2 + x)),
)
CZ = Subject(
    "`cz`",
    "cz then depolarizing(0.005, 2)",
    "cp(pi+{x}) then depolarizing(0.005, 2)",
    (0.03, 0.2),
    0.01,
    lambda x, noise: depolarizing(0.005 * noise, 4) @ SuperOp(CPhaseGate(np.pi + x)),
)
# Here the stated noise is the watched one, so twice the noise is as much again of another kind.
T1 = Subject(
    "T1",
    "amplitude_damping(0.001)",
    "amplitude_damping(0.001+{x})",
    (0.002, 0.01),
    0.0003,
    lambda x, noise: depolarizing(0.001 * (noise - 1), 2) @ damping(0.001 + x),
)


@dataclass(frozen=True)
class Conditions:
    """The factor on the noise, the readout error, the share of repeats, and the wander's limit."""

    noise: float = 1.0
    readout: float = 0.01
    repeats: float = 0.0
    wander: float = 0.0


STEADY = Conditions()


def rough(subject: Subject) -> Conditions:
    return Conditions(noise=2, readout=0.04, repeats=0.1, wander=subject.tolerance)


def probabilities(
    monitor: qcp.Monitor, subject: Subject, drifts: np.ndarray, conditions: Conditions
) -> np.ndarray:
    """Each burst's probability of reading 1, indexed [drift, burst]."""
    uses = np.array([subject.use(x, conditions.noise).data for x in drifts])
    qubits = subject.use(0, 1).num_qubits
    circuit = monitor.circuit(Gate("slot", qubits, []))
    nothing, fixed, ones = SuperOp(np.eye(4**qubits)), {}, []
    states = np.zeros((len(drifts), 4**qubits, 1), complex)
    states[:, 0] = 1
    for part in circuit.data:
        where = [circuit.find_bit(qubit).index for qubit in part.qubits]
        if part.name == "slot":
            states = uses @ states
        elif part.name == "measure":
            matrices = states.reshape(len(drifts), 2**qubits, 2**qubits)
            ones.append([DensityMatrix(each).probabilities(where)[1] for each in matrices])
        elif part.name != "barrier":
            if (key := (part.name, *where, *part.params)) not in fixed:
                fixed[key] = nothing.compose(SuperOp(part.operation), where).data
            states = fixed[key] @ states
    return conditions.readout + (1 - 2 * conditions.readout) * np.array(ones).T


class Laboratory:
    """Draws shots as rows of bits."""

    def __init__(
        self, monitor: qcp.Monitor, subject: Subject, conditions: Conditions = STEADY, seed: int = 0
    ) -> None:
        self._setting, self.random = (monitor, subject), np.random.default_rng(seed)
        self.conditions, self._known = conditions, {}
        self._tolerated = probabilities(
            monitor, subject, np.linspace(-1, 1, 41) * conditions.wander, conditions
        )

    def quiet(self, shots: int) -> np.ndarray:
        """x wanders, with a memory of 1,000 shots, and spends a third of them at its limits."""
        memory = 1 - 1 / 1000
        kicks = self.random.normal(size=shots) * np.sqrt(1 - memory**2)
        path = lfilter([1], [1, -memory], kicks, zi=[self.random.normal()])[0].clip(-1, 1)
        return self._drawn(self._tolerated[np.rint(20 * (path + 1)).astype(int)])

    def changed(self, shots: int, drift: float) -> np.ndarray:
        return self._drawn(np.tile(self.at(drift), (shots, 1)))

    def at(self, drift: float) -> np.ndarray:
        if drift not in self._known:
            (self._known[drift],) = probabilities(
                *self._setting, np.array([drift]), self.conditions
            )
        return self._known[drift]

    def glitched(self, bits: np.ndarray, length: int, every: int) -> np.ndarray:
        """Somewhere in each stretch of `every` shots, `length` are random, or by turns all 1."""
        bits = bits.copy()
        for turn, block in enumerate(range(0, len(bits) - every + 1, every)):
            start = block + self.random.integers(every - length)
            random_bits = self.random.integers(2, size=(length, bits.shape[1]))
            bits[start : start + length] = 1 if turn % 2 else random_bits
        return bits

    def _drawn(self, ones: np.ndarray) -> np.ndarray:
        bits = (self.random.random(ones.shape) < ones).astype(np.uint8)
        is_fresh = self.random.random(len(bits)) >= self.conditions.repeats
        return bits[np.maximum.accumulate(np.arange(len(bits)) * is_fresh)]
