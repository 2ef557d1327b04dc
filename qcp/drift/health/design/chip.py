"""What a calibration says about the qubits and pairs that are watched."""

import math
from collections.abc import Sequence
from functools import cached_property

from qiskit.providers import BackendV2

from qcp.devices.ibm import faulty_parts
from qcp.devices.noise import misread_probabilities
from qcp.devices.timing.clock import Clock, lifetimes, states_durations
from qcp.drift.health.parts import Site
from qcp.errors import InputError
from qcp.records.schema import Stored

ENTANGLING_GATES = ("cz", "ecr", "cx")
_NEEDED = ("sx", "x", "rz", "measure")


class NativeGate(Stored):
    name: str
    seconds: float
    error: float


class CalibratedQubit(Stored):
    """Lifetimes are in seconds, or None. `misreads` are the chances to misread a 0 and a 1."""

    t1: float | None
    t2: float | None
    misreads: tuple[float, float]
    gates: dict[str, NativeGate]


class Chip(Stored):
    """The working qubits and pairs, and the broken ones.

    Attributes:
        entanglers: Each working pair, the control first, with its gate.
        grid: Every wait is a multiple of this many seconds.
        shortest: No wait has fewer seconds.
    """

    name: str
    qubits: dict[int, CalibratedQubit]
    entanglers: list[tuple[Site, NativeGate]]
    broken: list[Site]
    resets: bool
    grid: float
    shortest: float

    @cached_property
    def pairs(self) -> dict[Site, NativeGate]:
        return dict(self.entanglers)

    @property
    def sites(self) -> list[Site]:
        """All qubits and pairs, the broken ones too."""
        pairs = (tuple(sorted(pair)) for pair in self.pairs)
        return sorted([*((qubit,) for qubit in self.qubits), *pairs, *self.broken])

    def wait(self, seconds: float) -> float:
        """The nearest wait that the device can play."""
        return self.grid * max(round(seconds / self.grid), math.ceil(self.shortest / self.grid))


def read_chip(backend: BackendV2, name: str, chosen: Sequence[int]) -> Chip:
    target = backend.target
    if not (states_durations(target) and all(gate in target for gate in _NEEDED)):
        raise InputError(
            f"backend: a round needs {', '.join(_NEEDED)} and delay with their durations, and "
            f"{name} does not state them; try fake_marrakesh"
        )
    faulty, misreads = faulty_parts(backend), misread_probabilities(backend)

    def native(gate: str, site: Site) -> NativeGate:
        entry = target[gate][site]
        seconds, error = (getattr(entry, key, None) or 0.0 for key in ("duration", "error"))
        return NativeGate(name=gate, seconds=seconds, error=error)

    qubits = {}
    for qubit in chosen:
        if (qubit,) not in faulty and all((qubit,) in target[gate] for gate in _NEEDED):
            t1, t2 = (time if math.isfinite(time) else None for time in lifetimes(target, qubit))
            gates = {gate: native(gate, (qubit,)) for gate in _NEEDED}
            qubits[qubit] = CalibratedQubit(t1=t1, t2=t2, misreads=misreads[qubit], gates=gates)
    if not qubits:
        raise InputError(f"qubits: the calibration of {name} marks all of these as broken")

    played = [
        (site, native(gate, site))
        for gate in ENTANGLING_GATES
        for site in target.get(gate, {})
        if site and set(site) <= set(chosen)
    ]
    # Of two directions the faster is the native one. If they are alike, the better qubit is read.
    played.sort(key=lambda pair: (pair[1].seconds, sum(misreads[pair[0][1]])), reverse=True)
    pairs = {tuple(sorted(site)): (site, gate) for site, gate in played}
    working = [site for site in sorted(pairs) if site not in faulty and set(site) <= set(qubits)]
    listed = {*pairs, *(site for site in faulty if len(site) == 2 and set(site) <= set(chosen))}
    clock = Clock(target)
    return Chip(
        name=name,
        qubits=qubits,
        entanglers=[pairs[site] for site in working],
        broken=sorted([*((q,) for q in chosen if q not in qubits), *listed.difference(working)]),
        resets=all((qubit,) in target.get("reset", {}) for qubit in qubits),
        grid=clock.grid * clock.tick,
        shortest=clock.shortest * clock.tick,
    )
