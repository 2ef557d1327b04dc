"""A second simulation of a chip, which knows only Qiskit circuits and the backend's calibration.

It shares no code with qcp, and is harsher than the rehearsal:

- Gates follow the Lindblad equation. An ecr is two cross-resonance pulses around the control's x.
- Neighbours are coupled by a static ZZ, so that one in |1⟩ detunes a qubit. A pair's own ZZ is
  part of its calibrated gate.
- A reset is a faulty reading and a flip, and |1⟩ decays during the whole of a measurement.
- The photons that a reading or a reset leaves behind add a fixed phase after the next pulse.

Between two readings every qubit or pair is solved for each state of its neighbours. That is exact
while the neighbours rest, except that it leaves out their decay during the burst. Neighbours that
play at the same time are taken to stay as they began.
"""

from collections import defaultdict
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np
from qiskit.primitives import BitArray

ONE, X, Z = np.eye(2), np.array([[0.0, 1], [1, 0]]), np.diag([1.0, -1])
LOWER, EXCITED = np.array([[0.0, 1], [0, 0]]), np.diag([0.0, 1])
# Static ZZ in hertz where the calibration states none, as is usual on chips with that gate.
USUAL_ZZ = {"cz": 12e3, "ecr": 65e3, "cx": 65e3}


@dataclass
class Drifts:
    """What differs from the calibration. `t1`, `t2` and the gates' errors are factors.

    The arrays for pairs are indexed by two qubits, the lower first. Only `pair_phase` has an
    order of its own: [a, b] is the phase that the gate of a and b leaves on a.
    """

    amplitude: np.ndarray
    frequency: np.ndarray
    t1: np.ndarray
    readout: np.ndarray
    t2: np.ndarray
    gate_error: np.ndarray
    phase: np.ndarray
    entangler: np.ndarray
    pair_error: np.ndarray
    pair_phase: np.ndarray
    # The probability in each gate that the pair leaves the qubits' space, and then reads 11.
    leakage: np.ndarray
    # The share of the added readout error that falls on |1⟩.
    lopsided: float = 0.5

    @classmethod
    def none(cls, qubits):
        square = (qubits, qubits)
        return cls(
            **{name: np.zeros(qubits) for name in ("amplitude", "frequency", "readout", "phase")},
            **{name: np.ones(qubits) for name in ("t1", "t2", "gate_error")},
            **{name: np.zeros(square) for name in ("entangler", "pair_phase", "leakage")},
            pair_error=np.ones(square),
        )


class Step(NamedTuple):
    """A gate on the qubit at `place` in its site, with its angle or its seconds."""

    name: str
    place: int
    argument: float = 0.0


class Group(NamedTuple):
    """The sites that play one program between two readings.

    Attributes:
        sites: Indexed [site, place].
        neighbours: Those that may be in |1⟩, indexed [site, neighbour] and padded with qubit 0.
        couplings: Their ZZ in hertz, indexed [site, neighbour, place], and 0 for the padding.
    """

    program: tuple[Step, ...]
    sites: np.ndarray
    neighbours: np.ndarray
    couplings: np.ndarray


def expm(matrices):
    """By Taylor's series and squaring. SciPy's takes a stack one matrix at a time."""
    halvings = max(0, int(np.log2(np.abs(matrices).sum(axis=-1).max() + 1e-9)) + 3)
    small, unit = matrices / 2**halvings, np.eye(matrices.shape[-1])
    total = unit
    for order in range(7, 0, -1):
        total = unit + small @ total / order
    return np.linalg.matrix_power(total, 2**halvings)


def turning(generator):
    """dρ/dt = −i [H, ρ] for H = generator / 2, on ρ flattened by rows."""
    unit = np.eye(len(generator))
    return -0.5j * (np.kron(generator, unit) - np.kron(unit, generator.T))


def jumping(jump):
    unit, rate = np.eye(len(jump)), jump.T @ jump
    return np.kron(jump, jump) - (np.kron(rate, unit) + np.kron(unit, rate)) / 2


TURN_X, TURN_Z, DECAY, DEPHASE = turning(X), turning(Z), jumping(LOWER), jumping(Z)


def scaled(amounts, matrix):
    return np.multiply.outer(amounts, matrix)


def about_z(angles):
    return np.exp(scaled(angles, np.diag(TURN_Z)))[..., None] * np.eye(4)


def on_pair(maps, place):
    """A stack of maps of one qubit, as maps of a pair that has this qubit at `place`."""
    own = ("acAC,bB,dD", "bdBD,aA,cC")[place]
    lifted = np.einsum(f"s{own}->sabcdABCD", maps.reshape(-1, 2, 2, 2, 2), ONE, ONE)
    return lifted.reshape(-1, 16, 16)


def depolarised(maps, errors):
    size = round(maps.shape[-1] ** 0.5)
    flat, share = np.eye(size).ravel(), errors * size / (size - 1)
    return maps * (1 - share)[:, None, None] + scaled(share, np.outer(flat, flat) / size)


def all_bits(count):
    """Row n holds the bits of n, the highest first."""
    return np.array(list(product((0, 1), repeat=count)), int).reshape(2**count, count)


def as_number(bits):
    """The reverse of `all_bits`, along the last axis."""
    return bits @ 2 ** np.arange(bits.shape[-1])[::-1]


def weights(excited):
    """The probability of each row of `all_bits`, for qubits that are indexed [site, qubit]."""
    return np.where(all_bits(excited.shape[1]), excited[:, None], 1 - excited[:, None]).prod(axis=2)


def runs(circuit):
    """The circuit as runs of "gates", "measure" or "reset", each with (instruction, qubits)."""
    found, index = [], {qubit: number for number, qubit in enumerate(circuit.qubits)}
    for part in circuit.data:
        if part.name != "barrier":
            kind = part.name if part.name in ("measure", "reset") else "gates"
            if not found or found[-1][0] != kind:
                found.append((kind, []))
            found[-1][1].append((part, tuple(index[qubit] for qubit in part.qubits)))
    return found


def programs(parts, tick, lit):
    """The sites that play each program. The qubits in `lit` get the photons' phase once."""
    site_of = {qubit: where for _, where in parts if len(where) == 2 for qubit in where}
    steps = defaultdict(list)
    for part, where in parts:
        site = site_of.get(where[0], where)
        place = site.index(where[0])
        argument = float(part.params[0]) if part.params else 0.0
        if part.name == "delay":
            argument *= tick
        steps[site].append(Step(part.name, place, argument))
        if part.name in ("sx", "x") and where[0] in lit:
            lit.remove(where[0])
            steps[site].append(Step("photons", place))
    grouped = defaultdict(list)
    for site, program in steps.items():
        grouped[len(site), tuple(program)].append(site)
    return [(program, np.array(sites)) for (_, program), sites in grouped.items()]


class SimulatedChip:
    """The circuits of a round on a backend.

    Args:
        zz: The static ZZ of every pair in hertz. By default the stated one, or else the usual.
        photon_phase: The radians that follow each reading and reset.
    """

    def __init__(self, backend, circuits, zz=None, photon_phase=0.3):
        self.target, stated = backend.target, backend.properties()
        self.count, qubits = backend.num_qubits, range(backend.num_qubits)
        self.photon_phase = photon_phase
        self.t1, self.t2 = np.array([(q.t1, q.t2) for q in self.target.qubit_properties], float).T
        self.t2 = np.minimum(self.t2, 2 * self.t1)
        self.up, self.down = (
            np.array([stated.qubit_property(qubit)[name][0] for qubit in qubits])
            for name in ("prob_meas1_prep0", "prob_meas0_prep1")
        )
        self.gate = next(name for name in ("cz", "ecr", "cx") if name in self.target)
        self.zz, named = np.zeros((self.count, self.count)), {e.name: e for e in stated.general}
        for first, second in self.target[self.gate]:
            entry = named.get(f"zz_{first}{second}") or named.get(f"zz_{second}{first}")
            usual = entry.value * 1e9 if entry and entry.value else USUAL_ZZ[self.gate]
            self.zz[first, second] = self.zz[second, first] = usual if zz is None else zz
        self.widths = [circuit.num_clbits for circuit in circuits]
        self.circuits = [list(self._stages(circuit, backend.dt)) for circuit in circuits]
        stages = [stage for circuit in self.circuits for stage in circuit]
        groups = [group for kind, content in stages if kind == "gates" for group in content]
        sites = {tuple(site) for group in groups for site in group.sites.tolist()}
        self.pairs = sorted(site for site in sites if len(site) == 2)

    def stated(self, name, sites):
        """The seconds and the errors of a gate on sites that are indexed [site, place]."""
        entries = [self.target[name][tuple(site)] for site in np.asarray(sites).tolist()]
        return np.array([(entry.duration, entry.error or 0) for entry in entries]).T

    def misreads(self, drifts):
        up = self.up + 2 * (1 - drifts.lopsided) * drifts.readout
        return np.clip([up, self.down + 2 * drifts.lopsided * drifts.readout], 0, 1)

    def rates(self, drifts):
        """1/T1 and 1/T2 of each qubit. A change of T1 moves T2 too."""
        decay = 1 / (self.t1 * drifts.t1)
        return decay, np.maximum(1 / (self.t2 * drifts.t2) - 0.5 / self.t1, 0) + decay / 2

    def gate_errors(self, name, sites, drifts):
        """A gate's average error in two shares: from T1 and T2, and from depolarising.

        A stated error includes the first share, as it is under the calibration.
        """
        seconds, stated = self.stated(name, sites)
        is_pair = sites.shape[1] == 2

        def from_relaxation(decay, dephasing):
            return seconds * (decay + 2 * dephasing)[sites].sum(axis=1) / (5 if is_pair else 6)

        usual = from_relaxation(1 / self.t1, 1 / self.t2)
        factor = (drifts.pair_error if is_pair else drifts.gate_error)[tuple(np.sort(sites).T)]
        added = np.maximum(factor * np.maximum(stated, usual) - usual, 0)
        return from_relaxation(*self.rates(drifts)), added

    def probabilities(self, drifts):
        """The probability of a 1 for each bit of all circuits, side by side."""
        solver, (up, down) = _Solver(self, drifts), self.misreads(drifts)
        found = [np.zeros(width) for width in self.widths]
        for circuit, ones in zip(self.circuits, found, strict=True):
            excited = np.zeros(self.count)
            for kind, content in circuit:
                if kind == "gates":
                    before = excited.copy()
                    for group, table in zip(content, solver.tables(content), strict=True):
                        around, own = (
                            weights(before[group.neighbours]),
                            weights(before[group.sites]),
                        )
                        final = np.einsum("sn,sb,snba->sa", around, own, table)
                        excited[group.sites] = final @ all_bits(group.sites.shape[1])
                    continue
                at, bits = content
                excited[at] *= solver.outlasts_reading[at]
                if kind == "measure":
                    ones[bits] = (excited * (1 - down) + (1 - excited) * up)[at]
                else:
                    excited[at] = (excited * down + (1 - excited) * up)[at]
        return np.concatenate(found)

    def trajectories(self, drifts, rng, shots):
        """Bits indexed [shot, column], with the state of every qubit followed through each shot."""
        solver, (up, down) = _Solver(self, drifts), self.misreads(drifts)
        found = [np.zeros((shots, width), bool) for width in self.widths]
        for circuit, record in zip(self.circuits, found, strict=True):
            state = np.zeros((shots, self.count), bool)
            for kind, content in circuit:
                if kind == "gates":
                    before = state.copy()
                    for group, table in zip(content, solver.tables(content), strict=True):
                        around = as_number(before[:, group.neighbours])
                        own = as_number(before[:, group.sites])
                        sums = table.cumsum(axis=-1)[np.arange(len(table)), around, own, :-1]
                        final = (rng.random((*own.shape, 1)) > sums).sum(axis=-1)
                        state[:, group.sites] = all_bits(group.sites.shape[1])[final]
                    continue
                at, bits = content
                state[:, at] &= drawn(solver.outlasts_reading[at], shots, rng)
                wrong = rng.random((shots, len(at))) < np.where(state[:, at], down[at], up[at])
                if kind == "measure":
                    record[:, bits] = state[:, at] ^ wrong
                else:
                    state[:, at] = wrong
        return np.hstack(found)

    def as_result(self, bits):
        """A `BitArray` for each circuit, from bits indexed [shot, column]."""
        pieces = np.split(bits, np.cumsum(self.widths)[:-1], axis=1)
        return [BitArray.from_bool_array(piece, order="little") for piece in pieces]

    def round(self, drifts, rng, shots=1000):
        return self.as_result(self.trajectories(drifts, rng, shots))

    def _stages(self, circuit, tick):
        """Each run's kind, with its groups or else with its qubits and bits."""
        lit, driven = set(), np.zeros(self.count, bool)
        for kind, parts in runs(circuit):
            if kind == "gates":
                played = programs(parts, tick, lit)
                yield kind, [self._group(program, sites, driven) for program, sites in played]
                driven[[qubit for _, where in parts for qubit in where]] = True
            else:
                at = [where[0] for _, where in parts]
                lit.update(at)
                bits = [circuit.find_bit(bit).index for part, _ in parts for bit in part.clbits]
                yield kind, (np.array(at), bits)

    def _group(self, program, sites, driven):
        """A lone pulse is too short for ZZ to matter, and a qubit never `driven` is in |0⟩."""
        coupled = self.zz[sites].any(axis=1) & driven & (len(program) > 2)
        np.put_along_axis(coupled, sites, False, axis=1)
        neighbours = np.argsort(~coupled, axis=1, kind="stable")[:, : coupled.sum(axis=1).max()]
        is_real = np.take_along_axis(coupled, neighbours, axis=1)
        couplings = self.zz[neighbours[:, :, None], sites[:, None]] * is_real[:, :, None]
        return Group(program, sites, neighbours * is_real, couplings)


class _Solver:
    """What the gates do under some drifts. A row is a site in one state of its neighbours."""

    def __init__(self, chip, drifts):
        self.chip, self.drifts = chip, drifts
        self.decay, self.dephasing = chip.rates(drifts)
        reading, _ = chip.stated("measure", np.arange(chip.count)[:, None])
        # The stated readout errors hold the usual decay.
        self.outlasts_reading = np.exp(-np.maximum(self.decay - 1 / chip.t1, 0) * reading)
        self.maps, self.seconds, self.last = {}, {}, {}

    def tables(self, groups):
        """For each group the probabilities [site, neighbours' state, state before, state after]."""
        lengths = [self._length(group) for group in groups]
        end = max(length.max() for length in lengths)
        return [self._table(g, end - length) for g, length in zip(groups, lengths, strict=True)]

    def _length(self, group):
        """The seconds of each site's entangling gates, which alone differ much between sites."""
        count = sum(step.name == self.chip.gate for step in group.program)
        key = group.sites.shape, group.sites.tobytes()
        if count and key not in self.seconds:
            self.seconds[key] = self.chip.stated(self.chip.gate, group.sites)[0]
        return count * self.seconds.get(key, np.zeros(len(group.sites)))

    def _table(self, group, waited):
        count, width = group.sites.shape
        diagonal = np.arange(2**width) * (2**width + 1)
        final = self._evolved(group, np.eye(4**width)[:, diagonal])[:, diagonal].real
        table = final.reshape(count, -1, 2**width, 2**width).swapaxes(2, 3)
        if width == 1:
            return table
        # A pair that is done early decays until the slowest one is read.
        kept = np.exp(-self.decay[group.sites] * waited[:, None])
        first, second = (scaled(k, ONE) + scaled(1 - k, np.array([[1, 0], [1, 0]])) for k in kept.T)
        table = table @ np.einsum("sac,sbd->sabcd", first, second).reshape(-1, 1, 4, 4)
        gates = sum(step.name == self.chip.gate for step in group.program)
        stays = (1 - self.drifts.leakage[tuple(np.sort(group.sites).T)]) ** gates
        stays = stays[:, None, None, None]
        return table * stays + (1 - stays) * np.array([0, 0, 0, 1])

    def _evolved(self, group, start):
        """The states after the program. What it shares with the last one is not solved again."""
        key = group.sites.shape, group.sites.tobytes(), group.couplings.tobytes()
        earlier, states = self.last.get(key, ((), [start]))
        shared = 0
        while shared < min(len(earlier), len(group.program)):
            if earlier[shared] != group.program[shared]:
                break
            shared += 1
        del states[shared + 1 :]
        for step in group.program[shared:]:
            if (key, step) not in self.maps:
                self.maps[key, step] = self._map(group, step)
            states.append(self.maps[key, step] @ states[-1])
        self.last[key] = group.program, states
        return states[-1]

    def _map(self, group, step):
        states = all_bits(group.neighbours.shape[1])
        shifts = (states @ group.couplings).reshape(-1, group.sites.shape[1])
        sites = group.sites.repeat(len(states), axis=0)
        if step.name == self.chip.gate:
            return self._entangler(sites, shifts)
        qubits, shift = sites[:, step.place], shifts[:, step.place]
        if step.name == "rz":
            maps = about_z(np.array([step.argument]))
        elif step.name == "photons":
            maps = about_z(np.array([self.chip.photon_phase]))
        elif step.name == "delay":
            maps = expm(self._idle(qubits, shift) * step.argument)
        else:
            maps = self._pulse(step.name, qubits, shift)
        return maps if sites.shape[1] == 1 else on_pair(maps, step.place)

    def _idle(self, qubits, shift):
        """The Lindbladian of qubits that are left alone, and detuned by `shift` hertz more."""
        decay, hertz = self.decay[qubits], self.drifts.frequency[qubits] + shift
        pure = self.dephasing[qubits] - decay / 2
        return scaled(2 * np.pi * hertz, TURN_Z) + scaled(decay, DECAY) + scaled(pure / 2, DEPHASE)

    def _pulse(self, name, qubits, shift):
        """A drive that leans towards z by πφ/4 in each quarter turn leaves the phase φ."""
        seconds, _ = self.chip.stated(name, qubits[:, None])
        quarter = scaled(np.pi / 2 + self.drifts.amplitude[qubits], TURN_X)
        quarter += scaled(np.pi / 4 * self.drifts.phase[qubits], TURN_Z)
        idle = self._idle(qubits, shift) * seconds[:, None, None]
        _, added = self.chip.gate_errors(name, qubits[:, None], self.drifts)
        return depolarised(expm({"sx": 1, "x": 2}[name] * quarter + idle), added)

    def _entangler(self, pairs, shifts):
        gate, (control, target) = self.chip.gate, pairs.T
        seconds, _ = self.chip.stated(gate, pairs)
        drift = self.drifts.entangler[tuple(np.sort(pairs).T)]
        idle = sum(on_pair(self._idle(pairs[:, p], shifts[:, p]), p) for p in (0, 1))
        idle *= seconds[:, None, None]
        if gate == "ecr":
            drive = scaled(np.pi / 2 + drift, turning(np.kron(Z, X)))
            echo = on_pair(self._echo(control, shifts[:, 0]), 0)
            whole = expm((idle - drive) / 2) @ echo @ expm((idle + drive) / 2)
        else:
            axis = np.kron(EXCITED, (Z if gate == "cz" else X) - ONE)
            whole = expm(scaled(np.pi + drift, turning(axis)) + idle)
        whole = on_pair(about_z(self.drifts.pair_phase[control, target]), 0) @ whole
        whole = on_pair(about_z(self.drifts.pair_phase[target, control]), 1) @ whole
        return depolarised(whole, self.chip.gate_errors(gate, pairs, self.drifts)[1])

    def _echo(self, qubits, shift):
        """The x inside an ecr has the qubit's drifts. Its stated error is in that of the ecr."""
        seconds, _ = self.chip.stated("x", qubits[:, None])
        precession = 2 * np.pi * (self.drifts.frequency[qubits] + shift) * seconds
        drive = scaled(np.pi + 2 * self.drifts.amplitude[qubits], TURN_X)
        drive += scaled(np.pi / 2 * self.drifts.phase[qubits] + precession, TURN_Z)
        _, usual = self.chip.gate_errors("x", qubits[:, None], Drifts.none(self.chip.count))
        _, added = self.chip.gate_errors("x", qubits[:, None], self.drifts)
        return depolarised(expm(drive), np.maximum(added - usual, 0))


def drawn(probabilities, shots, rng):
    """Independent bits, indexed [shot, column]. After resets, those of a round nearly are."""
    return rng.random((shots, len(probabilities)), np.float32) < probabilities.astype(np.float32)
