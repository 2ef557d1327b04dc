"""What a calibration says about the qubits and pairs that are watched."""

import math
from collections.abc import Collection, Sequence
from functools import cached_property
from typing import TypeVar

from pydantic import Field
from qiskit.providers import BackendV2
from qiskit.transpiler import Target

from qcp.common.arrays import Array
from qcp.devices.ibm import faulty_parts
from qcp.devices.noise import misread_probabilities, static_zz
from qcp.devices.timing.clock import Clock, lifetimes, states_durations
from qcp.drift.health.parts import Site
from qcp.errors import InputError
from qcp.records.schema import Stored

ENTANGLING_GATES = ("cz", "ecr", "cx")
_NEEDED = ("sx", "x", "rz", "measure")

_Model = TypeVar("_Model", bound=Stored)


class NativeGate(Stored):
    """A gate on one qubit or pair. A duration or an error that is not stated is 0."""

    name: str
    seconds: float
    error: float


class CalibratedQubit(Stored):
    """Lifetimes are in seconds, or None. `misreads` holds P(read 1 | 0) and P(read 0 | 1)."""

    t1: float | None
    t2: float | None
    misreads: tuple[float, float]
    gates: dict[str, NativeGate]


class Chip(Stored):
    """The working qubits and pairs, and the broken ones.

    Attributes:
        entanglers: Each working pair, the control first, with its gate.
        broken: The qubits and ascending pairs that the calibration marks as faulty.
        resets: Whether every working qubit has `reset`.
        grid: Every wait is a multiple of this many seconds.
        shortest: No wait has fewer seconds.
        zz: The static ZZ in hertz of each ascending pair for which the calibration states one.
        unwatched_pairs: The couplers that have none of the `ENTANGLING_GATES`.
        width: The number of qubits of the whole device. A log of version 1 does not hold it.
        dt: The device's sample time in seconds, if it states one.
    """

    name: str
    qubits: dict[int, CalibratedQubit]
    entanglers: list[tuple[Site, NativeGate]]
    broken: list[Site]
    resets: bool
    grid: float
    shortest: float
    zz: list[tuple[Site, float]] = Field(default_factory=list)
    unwatched_pairs: list[Site] = Field(default_factory=list)
    width: int | None = None
    dt: float | None = None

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

    def bare_target(self) -> Target:
        """All that writing a round's circuits needs of the device: its width and its clock."""
        if self.width is None:
            raise InputError("backend: this log does not hold the whole chip yet; name it once")
        return Target(num_qubits=self.width, dt=self.dt)

    def without(self, sites: Collection[Site]) -> "Chip":
        """The chip with these qubits, their pairs, and these ascending pairs broken too."""
        qubits = {qubit: own for qubit, own in self.qubits.items() if (qubit,) not in sites}
        gone = {site for site in self.sites if site in sites or not qubits.keys() >= set(site)}
        return remade(
            self,
            qubits=qubits,
            entanglers=[each for each in self.entanglers if tuple(sorted(each[0])) not in gone],
            broken=sorted({*self.broken, *gone}),
        )

    def recalibrated(self, newer: "Chip") -> "Chip":
        """The same working parts and gates, with the numbers that a `newer` calibration has."""
        gates = {(frozenset(pair), gate.name): gate for pair, gate in newer.entanglers}
        return remade(
            self,
            qubits={qubit: newer.qubits.get(qubit, own) for qubit, own in self.qubits.items()},
            entanglers=[
                (pair, gates.get((frozenset(pair), gate.name), gate))
                for pair, gate in self.entanglers
            ],
            zz=newer.zz,
        )


def remade(model: _Model, **changes: object) -> _Model:
    """A chip or a design with some other fields. `model_copy` would keep its cached properties."""
    fields = {name: getattr(model, name) for name in type(model).model_fields}
    return model.model_validate(fields | changes)


def read_chip(backend: BackendV2, name: str, chosen: Sequence[int]) -> Chip:
    """What a backend's present calibration says about the `chosen` qubits and their pairs."""
    target = backend.target
    _require_gates(target, name)
    faulty = faulty_parts(backend, played=(*_NEEDED, *ENTANGLING_GATES, "reset"))
    misreads = misread_probabilities(backend)
    qubits = {
        qubit: _calibrated_qubit(target, qubit, misreads)
        for qubit in chosen
        if (qubit,) not in faulty and all((qubit,) in target[gate] for gate in _NEEDED)
    }
    if not qubits:
        raise InputError(f"qubits: the calibration of {name} marks all of these as broken")

    broken: list[Site] = [(qubit,) for qubit in chosen if qubit not in qubits]
    native, entanglers, unwatched = _native_entanglers(target, misreads), [], []
    couplers = _couplers(backend, set(chosen))
    for pair in couplers:
        if pair in faulty or not qubits.keys() >= set(pair):
            broken.append(pair)
        elif pair in native:
            entanglers.append(native[pair])
        else:
            unwatched.append(pair)
    clock = Clock(target)
    return Chip(
        name=name,
        qubits=qubits,
        entanglers=entanglers,
        broken=sorted(broken),
        resets=target.get("reset", {}).keys() >= {(qubit,) for qubit in qubits},
        grid=clock.grid * clock.tick,
        shortest=clock.shortest * clock.tick,
        zz=list(static_zz(backend, couplers).items()),
        unwatched_pairs=unwatched,
        width=target.num_qubits,
        dt=target.dt,
    )


def _require_gates(target: Target, name: str) -> None:
    # The key None stands for a gate that is stated for no qubit in particular.
    missing = [gate for gate in _NEEDED if gate not in target or None in target[gate]]
    if missing or not states_durations(target):
        raise InputError(
            f"backend: a round needs {', '.join(_NEEDED)} and delay, with their durations on each "
            f"qubit, and {name} does not state {', '.join(missing) or 'these durations'}"
        )


def _native_gate(target: Target, name: str, site: Site) -> NativeGate:
    entry = target[name][site]
    seconds, error = (getattr(entry, key, None) or 0.0 for key in ("duration", "error"))
    return NativeGate(name=name, seconds=seconds, error=error)


def _calibrated_qubit(target: Target, qubit: int, misreads: Array) -> CalibratedQubit:
    """`misreads` is indexed [qubit, true value]."""
    t1, t2 = (time if math.isfinite(time) else None for time in lifetimes(target, qubit))
    gates = {name: _native_gate(target, name, (qubit,)) for name in _NEEDED}
    return CalibratedQubit(t1=t1, t2=t2, misreads=misreads[qubit], gates=gates)


def _couplers(backend: BackendV2, chosen: set[int]) -> list[Site]:
    """The coupled pairs among the `chosen` qubits, each in ascending order.

    IBM leaves the couplers of a dead qubit out of the target, and keeps them in the configuration.
    """
    listed = [site for site in backend.target.qargs if site and len(site) == 2]
    if hasattr(backend, "configuration"):
        listed += backend.configuration().coupling_map or []
    return sorted({tuple(sorted(pair)) for pair in listed if chosen.issuperset(pair)})


def _native_entanglers(target: Target, misreads: Array) -> dict[Site, tuple[Site, NativeGate]]:
    """For each ascending pair, the direction in which a round plays it, and with which gate.

    Of two directions the faster is the native one. If they are alike, a cz is read on the qubit
    with the smaller `misreads`, which comes second. A cx or an ecr then keeps the lower qubit as
    its control, since its bursts mean something else in the other direction.
    """
    played = [
        (site, _native_gate(target, name, site))
        for name in ENTANGLING_GATES
        for site in target.get(name, {})
        if site
    ]

    def cost(choice: tuple[Site, NativeGate]) -> tuple[float, float]:
        (control, read), gate = choice
        return gate.seconds, sum(misreads[read]) if gate.name == "cz" else control

    # The best comes last, and so takes the place of the others.
    played.sort(key=cost, reverse=True)
    return {tuple(sorted(site)): (site, gate) for site, gate in played}
