"""A second simulation of a chip, which knows only Qiskit circuits and the backend's calibration.

It shares no code with qcp, and is harsher than the rehearsal. Gates follow the Lindblad equation,
an ecr is two cross-resonance pulses around the control's own drifted x, a reset is a faulty reading
and a flip, and |1⟩ decays during the whole of a measurement. It has no crosstalk and no leakage.
"""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
from qiskit.primitives import BitArray

ONE, X, Z = np.eye(2), np.array([[0.0, 1], [1, 0]]), np.diag([1.0, -1])
LOWER, EXCITED = np.array([[0.0, 1], [0, 0]]), np.diag([0.0, 1])


@dataclass
class Drifts:
    """For each qubit; `entangler` for each two qubits, the lower first. `t1` is a factor."""

    amplitude: np.ndarray
    frequency: np.ndarray
    t1: np.ndarray
    readout: np.ndarray
    entangler: np.ndarray
    # The share of the added readout error that falls on |1⟩.
    lopsided: float = 0.5

    @classmethod
    def none(cls, qubits):
        zeros = np.zeros(qubits)
        return cls(+zeros, +zeros, zeros + 1, +zeros, np.zeros((qubits, qubits)))


def expm(matrices):
    """By Taylor's series and squaring. SciPy's takes a stack one matrix at a time."""
    halvings = max(0, int(np.log2(np.abs(matrices).sum(axis=-1).max() + 1e-9)) + 3)
    small, unit = matrices / 2**halvings, np.eye(matrices.shape[-1])
    total = unit
    for order in range(9, 0, -1):
        total = unit + small @ total / order
    return np.linalg.matrix_power(total, 2**halvings)


def turning(generator):
    """dρ/dt = −i [H, ρ] for H = generator / 2, on ρ flattened by rows."""
    unit = np.eye(len(generator))
    return -0.5j * (np.kron(generator, unit) - np.kron(unit, generator.T))


def jumping(jump):
    unit, rate = np.eye(len(jump)), jump.T @ jump
    return np.kron(jump, jump) - (np.kron(rate, unit) + np.kron(unit, rate)) / 2


def about_z(angle):
    return np.diag(np.exp(1j * angle * np.array([0, -1, 1, 0])))


def scaled(amounts, matrix):
    return np.multiply.outer(amounts, matrix)


def depolarised(maps, errors):
    size = round(maps.shape[-1] ** 0.5)
    flat, share = np.eye(size).ravel(), errors * size / (size - 1)
    return maps * (1 - share)[:, None, None] + scaled(share, np.outer(flat, flat) / size)


def stages(circuit, tick):
    """The circuit as (kind, content): gates grouped by program, readings, and resets."""
    found = []
    for part in circuit.data:
        if part.name != "barrier":
            kind = part.name if part.name in ("measure", "reset") else "gates"
            if not found or found[-1][0] != kind:
                found.append((kind, []))
            found[-1][1].append((part, tuple(circuit.find_bit(q).index for q in part.qubits)))
    for kind, parts in found:
        if kind == "gates":
            yield kind, programs(parts, tick)
        else:
            bits = [circuit.find_bit(bit).index for part, _ in parts for bit in part.clbits]
            yield kind, (np.array([where[0] for _, where in parts]), bits)


def programs(parts, tick):
    """For each sequence of gates, the sites that play it and the seconds of their delays."""
    site_of = {qubit: where for _, where in parts if len(where) == 2 for qubit in where}
    gates, waits = defaultdict(list), defaultdict(list)
    for part, where in parts:
        site = site_of.get(where[0], where)
        angle = float(part.params[0]) if part.name == "rz" else None
        gates[site].append((part.name, site.index(where[0]), angle))
        if part.name == "delay":
            waits[site].append(part.params[0] * tick)
    grouped = defaultdict(list)
    for site, program in gates.items():
        grouped[len(site), tuple(program)].append(site)
    return [
        (program, np.array(sites), np.array([waits[site] for site in sites]).T)
        for (_, program), sites in grouped.items()
    ]


class SimulatedChip:
    def __init__(self, backend, circuits):
        self.target, stated = backend.target, backend.properties()
        self.count, qubits = backend.num_qubits, range(backend.num_qubits)
        self.widths = [circuit.num_clbits for circuit in circuits]
        self.circuits = [list(stages(circuit, backend.dt)) for circuit in circuits]
        self.t1, self.t2 = np.array([(q.t1, q.t2) for q in self.target.qubit_properties]).T
        self.pure_dephasing = np.maximum(1 / self.t2 - 0.5 / self.t1, 0)
        self.up, self.down = (
            np.array([stated.qubit_property(qubit)[name][0] for qubit in qubits])
            for name in ("prob_meas1_prep0", "prob_meas0_prep1")
        )
        self.stated = {
            name: self._stated(name, [(qubit,) for qubit in qubits])
            for name in ("sx", "x", "measure")
        }
        self.gate = next(name for name in ("cz", "ecr", "cx") if name in self.target)
        played = {
            tuple(site)
            for circuit in self.circuits
            for kind, content in circuit
            for _, sites, _ in (content if kind == "gates" else ())
            for site in sites.tolist()
        }
        self.pairs = sorted(site for site in played if len(site) == 2)
        self.places = {pair: place for place, pair in enumerate(self.pairs)}

    def misreads(self, drifts):
        up = self.up + 2 * (1 - drifts.lopsided) * drifts.readout
        return np.clip([up, self.down + 2 * drifts.lopsided * drifts.readout], 0, 1)

    def probabilities(self, drifts):
        """The chance of a 1 for each bit of all circuits, side by side."""
        maps = {name: self._pulse(name, turns, drifts) for name, turns in (("sx", 1), ("x", 2))}
        maps["idle"] = self._idle(np.arange(self.count), drifts)
        if self.pairs:
            maps[self.gate] = self._entangler(drifts, maps["x"])
        up, down = self.misreads(drifts)
        faster = np.maximum(1 / drifts.t1 - 1, 0) / self.t1
        survival = np.exp(-faster * self.stated["measure"][0])
        probabilities = [np.zeros(width) for width in self.widths]
        for circuit, ones in zip(self.circuits, probabilities, strict=True):
            excited = np.zeros(self.count)
            for kind, content in circuit:
                if kind == "gates":
                    for program, sites, waits in content:
                        excited[sites] = self._play(program, sites, waits, excited, maps, drifts)
                    continue
                at, bits = content
                excited[at] *= survival[at]
                if kind == "measure":
                    ones[bits] = (excited * (1 - down) + (1 - excited) * up)[at]
                else:
                    excited[at] = (excited * down + (1 - excited) * up)[at]
        return np.concatenate(probabilities)

    def as_result(self, bits):
        """A `BitArray` for each circuit, from bits indexed [shot, column]."""
        pieces = np.split(bits, np.cumsum(self.widths)[:-1], axis=1)
        return [BitArray.from_bool_array(piece, order="little") for piece in pieces]

    def round(self, drifts, rng, shots=1000):
        return self.as_result(drawn(self.probabilities(drifts), shots, rng))

    def _stated(self, name, sites):
        entries = [self.target[name][site] for site in sites]
        return np.array([(entry.duration, entry.error or 0) for entry in entries]).T

    def _idle(self, qubits, drifts, place=lambda matrix: matrix):
        """The Lindbladian of qubits that are left alone."""
        return (
            scaled(2 * np.pi * drifts.frequency[qubits], turning(place(Z)))
            + scaled(1 / (self.t1 * drifts.t1)[qubits], jumping(place(LOWER)))
            + scaled(self.pure_dephasing[qubits] / 2, jumping(place(Z)))
        )

    def _pulse(self, name, turns, drifts):
        seconds, errors = self.stated[name]
        drive = scaled(turns * (np.pi / 2 + drifts.amplitude), turning(X))
        idle = self._idle(np.arange(self.count), drifts) * seconds[:, None, None]
        return depolarised(expm(drive + idle), errors)

    def _entangler(self, drifts, flips):
        control, target = np.array(self.pairs).T
        seconds, errors = self._stated(self.gate, self.pairs)
        drift = drifts.entangler[np.minimum(control, target), np.maximum(control, target)]
        idle = self._idle(control, drifts, lambda matrix: np.kron(matrix, ONE))
        idle += self._idle(target, drifts, lambda matrix: np.kron(ONE, matrix))
        idle *= seconds[:, None, None]
        if self.gate != "ecr":
            axis = np.kron(EXCITED, (Z if self.gate == "cz" else X) - ONE)
            return depolarised(expm(scaled(np.pi + drift, turning(axis)) + idle), errors)
        drive = scaled(np.pi / 2 + drift, turning(np.kron(Z, X)))
        echo = np.einsum("sacAC,bB,dD->sabcdABCD", flips[control].reshape(-1, 2, 2, 2, 2), ONE, ONE)
        whole = expm((idle - drive) / 2) @ echo.reshape(-1, 16, 16) @ expm((idle + drive) / 2)
        return depolarised(whole, errors)

    def _play(self, program, sites, waits, excited, maps, drifts):
        """The populations of |1⟩ after a program, indexed like `sites`."""
        count, width = sites.shape
        own = [scaled(1 - excited[q], ONE - EXCITED) + scaled(excited[q], EXCITED) for q in sites.T]
        state = own[0] if width == 1 else np.einsum("sac,sbd->sabcd", *own)
        waits, chosen = iter(waits), {}
        for name, place, angle in program:
            key, qubits = (name, place, angle), sites[:, place]
            if name == "delay":
                chosen[key] = expm(maps["idle"][qubits] * next(waits)[:, None, None])
            elif key not in chosen and name == self.gate:
                chosen[key] = maps[name][[self.places[tuple(site)] for site in sites.tolist()]]
            elif key not in chosen:
                chosen[key] = about_z(angle) if name == "rz" else maps[name][qubits]
            if width == 1 or name == self.gate:
                state = chosen[key] @ state.reshape(count, -1, 1)
            else:
                order = (0, 1, 3, 2, 4) if place == 0 else (0, 2, 4, 1, 3)
                turned = chosen[key] @ state.reshape(-1, 2, 2, 2, 2).transpose(order).reshape(
                    -1, 4, 4
                )
                state = turned.reshape(-1, 2, 2, 2, 2).transpose(np.argsort(order))
        diagonal = np.einsum("sii->si", state.reshape(count, 2**width, -1)).real
        return (
            diagonal[:, 1:] if width == 1 else diagonal @ np.array([[0, 0], [0, 1], [1, 0], [1, 1]])
        )


def drawn(probabilities, shots, rng):
    return rng.random((shots, len(probabilities)), np.float32) < probabilities.astype(np.float32)
