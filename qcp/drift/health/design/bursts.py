"""The bursts of a round. docs/theory/health.md derives what each one reads.

A burst is a short experiment that starts from |0⟩ and ends with a reading. Bursts come in settings
of four. In a setting for an angle x, burst j = 0..3 ends with the Bloch component
z = cos(jπ/2 + L_j x), apart from a contrast and an offset that all four share. L_j is the gain.
As in robust phase estimation, a ladder of settings runs from a small gain, whose phase does not
wrap around, to a large one, which resolves the tolerance.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from qcp.common.arrays import Array
from qcp.drift.health.design.chip import ENTANGLING_GATES, Chip
from qcp.drift.health.parts import AMPLITUDE, ENTANGLER, FREQUENCY, PHASE, T1, T2, Site

BURSTS_A_SETTING = 4
# The phase of the longest setting at the tolerance, so that twice the tolerance is far from
# wrapping. One-qubit pulses take little time and contrast, and can afford more.
_PHASE_AT_TOLERANCE = {AMPLITUDE: 0.68, FREQUENCY: 0.5, ENTANGLER: 0.5, PHASE: 0.5}
# The greatest ratio of two gains in a ladder. Each setting has to place the next to within π.
_LADDER_RATIO = 5.3
# The shortest wait, in seconds, which tells detunings apart up to about 2 MHz.
_SHORTEST_WAIT = 130e-9
# Only differences from that wait count. The ladder resolves this many hertz at least, so that its
# second wait is much longer.
_COARSEST_FREQUENCY = 1e5
# The long waits resolve a lifetime of 50 to 500 µs, and the short ones a lifetime that has
# collapsed. They do not follow the calibration, so that exported circuits outlive it.
_T1_WAITS, _T2_WAITS = (100e-6, 16e-6), (60e-6, 10e-6)


class Pulse(NamedTuple):
    """An instruction on a site's own qubits 0 and 1, with its angle or its seconds."""

    name: str
    qubits: tuple[int, ...] = (0,)
    argument: float = 0.0


# The pulses of a burst, in runs, each with the number of times that it is played.
Train = list[tuple[list[Pulse], int]]


class Decay(NamedTuple):
    """What the last two bursts of a setting for a lifetime T read, each field for both.

    After a wait the qubit is in |1⟩ with the probability floor + height · exp(−wait / T). The
    first two bursts show how |0⟩ and |1⟩ are read.
    """

    waits: Array
    floors: Array
    heights: Array


@dataclass(frozen=True, eq=False)
class Series:
    """The bursts for one parameter, which many sites play alike.

    Those of T1 give the readout error too, and those of an amplitude or an entangler the gate's
    error. A row is one qubit that is read: first those of site 0, then those of site 1, and so on.

    Attributes:
        trains: One for each burst.
        read: The places in a site of the qubits that are read.
        gains: For an angle, the mean L_j, indexed [row, setting, j even or odd].
        decay: For a lifetime.
    """

    parameter: str
    sites: list[Site]
    trains: list[Train]
    read: tuple[int, ...]
    gains: Array = field(default_factory=lambda: np.zeros((0, 0, 2)))
    decay: Decay | None = None

    @property
    def target_rows(self) -> slice:
        """The row of each site's last qubit. Only these give the angle of an entangler."""
        return slice(len(self.read) - 1, None, len(self.read))


def all_series(chip: Chip, tolerances: dict[str, float], scheme: int) -> list[Series]:
    """The series of a round, in the order in which they are judged.

    Scheme 1 has no bursts for T2 or a phase, and none that are long enough for a gate's error.
    """
    qubits: list[Site] = [(qubit,) for qubit in chip.qubits]
    is_first = scheme == 1
    hertz = tolerances[FREQUENCY] if is_first else min(tolerances[FREQUENCY], _COARSEST_FREQUENCY)
    series = [
        _frequency(chip, qubits, hertz),
        _phase(qubits, _SX_CYCLE, tolerances[PHASE]),
        _rotation(
            AMPLITUDE, qubits, _ROTATIONS["sx"], tolerances[AMPLITUDE], for_error=not is_first
        ),
        _t1(chip, qubits, from_ground=is_first or chip.resets),
        _t2(chip, qubits),
    ]
    for gate in ENTANGLING_GATES:
        if pairs := [pair for pair, played in chip.entanglers if played.name == gate]:
            rotation, tolerance = _ROTATIONS[gate], tolerances[ENTANGLER]
            series += [
                _rotation(ENTANGLER, pairs, rotation, tolerance, for_error=not is_first),
                _phase(pairs, _CYCLES[gate], tolerances[PHASE]),
            ]
    return [each for each in series if not (is_first and each.parameter in (PHASE, T2))]


def described(train: Train) -> str:
    """A train in words. q0 and q1 are the site's own qubits, the control first.

    >>> described([([Pulse("sx")], 4), ([Pulse("delay", argument=2e-6), Pulse("cz", (0, 1))], 1)])
    '4 × (sx q0), delay(2e-06) q0, cz q0 q1'
    """
    runs = []
    for pulses, repeats in train:
        words = []
        for name, qubits, argument in pulses:
            head = f"{name}({argument:.4g})" if name in ("rz", "delay") else name
            words.append(" ".join([head, *(f"q{qubit}" for qubit in qubits)]))
        runs += words if repeats == 1 else [f"{repeats} × ({', '.join(words)})"]
    return ", ".join(runs)


def _ladder(shortest: float, longest: float) -> Array:
    """As few numbers from `shortest` to `longest` as their greatest ratio allows."""
    longest = max(shortest, longest)
    steps = math.ceil(math.log(longest / shortest, _LADDER_RATIO))
    return np.geomspace(shortest, longest, 1 + steps)


_SX, _X, _Z = Pulse("sx"), Pulse("x"), Pulse("rz", argument=math.pi)
_SX_ON_TARGET, _Z_ON_TARGET = Pulse("sx", (1,)), Pulse("rz", (1,), math.pi)
_CZ, _ECR, _CX = (Pulse(name, (0, 1)) for name in ("cz", "ecr", "cx"))


def _t1(chip: Chip, sites: list[Site], *, from_ground: bool) -> Series:
    """Read |0⟩, read |1⟩, and read |1⟩ after each wait.

    Unless it starts `from_ground`, the short wait follows sx, which excites any state by half.
    """
    waits = np.array([chip.wait(wait) for wait in _T1_WAITS])
    long, short = (Pulse("delay", argument=wait) for wait in waits)
    start, height = (_X, 1.0) if from_ground else (_SX, 0.5)
    trains = [[(pulses, 1)] for pulses in ([], [_X], [_X, long], [start, short])]
    return Series(T1, sites, trains, (0,), decay=Decay(waits, np.zeros(2), np.array([1, height])))


def _t2(chip: Chip, sites: list[Site]) -> Series:
    """Hahn echoes, as a calibration measures T2. Two without much wait end in |0⟩ and in |1⟩."""
    halves = np.array([chip.wait(wait / 2) for wait in (_SHORTEST_WAIT, *_T2_WAITS)])
    echoes = [[_SX, Pulse("delay", argument=h), _X, Pulse("delay", argument=h)] for h in halves]
    trains = [[([*echoes[0], _SX], 1)], *([([*echo, _Z, _SX], 1)] for echo in echoes)]
    decay = Decay(2 * (halves[1:] - halves[0]), np.full(2, 0.5), np.full(2, 0.5))
    return Series(T2, sites, trains, (0,), decay=decay)


def _ramsey(body: list[Pulse], repeats: int, width: int) -> list[Train]:
    """A setting that reads by how far the repeated `body` turns each of a site's qubits about z."""
    pulses = [Pulse("sx", (place,)) for place in range(width)]
    trains = []
    for j in range(BURSTS_A_SETTING):
        turns = [Pulse("rz", (place,), math.pi + j * math.pi / 2) for place in range(width)]
        trains.append([(pulses, 1), (body, repeats), (turns + pulses, 1)])
    return trains


def _frequency(chip: Chip, sites: list[Site], tolerance: float) -> Series:
    longest = _PHASE_AT_TOLERANCE[FREQUENCY] / (2 * math.pi * tolerance)
    waits = np.array([chip.wait(wait) for wait in _ladder(_SHORTEST_WAIT, longest)])
    trains = [train for wait in waits for train in _ramsey([Pulse("delay", argument=wait)], 1, 1)]
    # A qubit also precesses during each sx, as it would in 2/π of that time.
    pulses = np.array([4 / math.pi * qubit.gates["sx"].seconds for qubit in chip.qubits.values()])
    gains = 2 * math.pi * (pulses[:, None] + waits)
    return Series(FREQUENCY, sites, trains, (0,), np.stack([gains, gains], axis=-1))


class _Cycle(NamedTuple):
    """Gates that together do nothing, even if their angle is off, but whose phases add up.

    Attributes:
        gains: For each qubit, how many times one cycle gives it the phase that a gate leaves on it.
    """

    pulses: list[Pulse]
    gains: tuple[int, ...]


# Between two rz(π), a rotation about x is its own inverse. The qubit turns forth, back, back and
# forth, so it is upright after two of the four gates, and the other two phases cancel.
_SX_CYCLE = _Cycle([_SX, _Z, _SX, _SX, _Z, _SX], (2,))
_CYCLES = {
    "cz": _Cycle([_CZ, _CZ], (2, 2)),
    # The target turns as above. Each x undoes the flip that an ecr gives the control.
    "ecr": _Cycle([_X, _ECR, _Z_ON_TARGET, _X, _ECR] * 2, (4, 2)),
    "cx": _Cycle([_CX, _Z_ON_TARGET] * 4, (4, 2)),
}


def _phase(sites: list[Site], cycle: _Cycle, tolerance: float) -> Series:
    """Ramsey settings around no cycle, one cycle, and more."""
    most = _PHASE_AT_TOLERANCE[PHASE] / (min(cycle.gains) * tolerance)
    counts, width = np.unique([0, *_ladder(1, most).round().astype(int)]), len(cycle.gains)
    trains = [train for count in counts for train in _ramsey(cycle.pulses, int(count), width)]
    gains = np.tile(np.outer(cycle.gains, counts), (len(sites), 1))
    return Series(PHASE, sites, trains, tuple(range(width)), np.stack([gains, gains], axis=-1))


class _Rotation(NamedTuple):
    """A gate that turns every qubit which is read by π/2 + `gain` x, where x is its angle's error.

    Attributes:
        train: That of a given number of gates.
        gates_for_error: So many lose enough contrast to show the error of a usual gate.
    """

    train: Callable[[int], Train]
    gain: float
    gates_for_error: int


def _rotation(
    parameter: str, sites: list[Site], rotation: _Rotation, tolerance: float, *, for_error: bool
) -> Series:
    """Settings of 4k to 4k + 3 gates. If they are `for_error` too, both qubits are read."""
    longest = _PHASE_AT_TOLERANCE[parameter] / (rotation.gain * tolerance)
    shortest, read = BURSTS_A_SETTING + 1, tuple(range(len(sites[0])))
    if for_error:
        lengths = _ladder(shortest, max(longest, rotation.gates_for_error))
        # Long trains show an error best, so each is as long as the ladder allows.
        lengths = np.minimum(shortest * _LADDER_RATIO ** np.arange(len(lengths)), lengths[-1])
    else:
        lengths, read = _ladder(shortest, longest), read[-1:]
    firsts = np.unique(np.round((lengths - 1) / BURSTS_A_SETTING).astype(int)) * BURSTS_A_SETTING
    trains = [rotation.train(int(first) + j) for first in firsts for j in range(BURSTS_A_SETTING)]
    # The even bursts have 4k + 1 gates on average, and the odd ones 4k + 2.
    gains = rotation.gain * (firsts[:, None] + np.array([1, 2]))
    return Series(parameter, sites, trains, read, np.tile(gains, (len(sites) * len(read), 1, 1)))


# In the entanglers' trains the control starts half excited, so that neither its decay nor the
# error of its reset favours a sign. The target then turns it too, and its contrast is read as well.
def _cz_train(count: int) -> Train:
    """Each qubit turns about z. The echo halfway removes their detunings."""
    halves = []
    for half in (count - count // 2, count // 2):
        # Each cz turns by 0 or π. Less π/2, that is a quarter turn one way or the other.
        centring = [Pulse("rz", (place,), -(half % 4) * math.pi / 2) for place in (0, 1)]
        halves.append([([_CZ], half), (centring, 1)])
    pulses, echo = ([_SX, _SX_ON_TARGET], 1), ([_X, Pulse("x", (1,))], 1)
    return [pulses, *halves[0], echo, *halves[1], pulses]


def _ecr_train(count: int) -> Train:
    """The target turns about x. Each ecr flips the control, and would undo the last but for rz."""
    return [([_SX], 1), ([_ECR, _Z_ON_TARGET], count), ([_SX], 1)]


def _cx_train(count: int) -> Train:
    """As `_ecr_train`, with the pulses that make an ecr of a cx."""
    as_ecr = [_CX, _Z_ON_TARGET, _SX_ON_TARGET, Pulse("rz", argument=-math.pi / 2), _X]
    return [([_SX], 1), (as_ecr, count), ([_SX], 1)]


_ROTATIONS = {
    "sx": _Rotation(lambda count: [([_SX], count)], gain=1, gates_for_error=136),
    "cz": _Rotation(_cz_train, gain=0.5, gates_for_error=101),
    "ecr": _Rotation(_ecr_train, gain=1, gates_for_error=49),
    "cx": _Rotation(_cx_train, gain=0.5, gates_for_error=49),
}
