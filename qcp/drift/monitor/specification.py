"""Everything that was decided before the first shot, as plain data that a saved watch keeps."""

import warnings
from functools import cached_property
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator
from qiskit import QuantumCircuit

from qcp.common.messages import shortened
from qcp.devices.compiled import CompiledSkeleton
from qcp.devices.device import Device
from qcp.devices.patch import DescribedBackend
from qcp.devices.waiting import PROTECTED, Waiting
from qcp.drift.monitor.design.family import Family
from qcp.drift.monitor.design.hardware import Hardware
from qcp.drift.monitor.design.ranges import Ranges
from qcp.drift.monitor.design.shot import MAX_BURSTS, Burst, burst_blocks, compiled_shot
from qcp.drift.monitor.detectors.band import Band
from qcp.drift.monitor.detectors.cusums import Bets
from qcp.drift.monitor.detectors.forecast import forecast
from qcp.drift.monitor.detectors.hypotheses import Hypotheses
from qcp.drift.monitor.detectors.response import Response
from qcp.errors import InputError, QcpWarning
from qcp.gates.skeleton import Op
from qcp.records.gates_json import StoredGate, gate_circuit
from qcp.records.schema import Positive, Probability, Stored, Whole, expect

# Fingerprints of the same channels differ by less, on any machine.
_SAME_CHANNELS = 1e-8
OTHER_CHANNELS = (
    "the saved watch was designed for other channels of the same names; give those to continue it, "
    "or choose another file"
)


class Specification(Stored):
    """A monitor's request, its shot, and its model of the readings.

    Attributes:
        before, after: The channels as they were written, or their labels.
        readout_error, false_alarm, max_length: As `qcp.monitor` takes them.
        backend: The name of the device, or the full path of its chip file.
        layout: Its physical qubits, if it has any.
        qubits: How many the gate acts on.
        gate: The gate under test, without noise.
        bursts: The parts of one shot. Each repeats the gate to amplify a drift, and reads one bit.
        response: Their probabilities of reading 1, for each drift.
        hypotheses: The changes that the detector tests for.
        band: The tolerance, if there is one.
        fingerprint: A few numbers that identify the channels. A watch of version 1 has none.
        cautions: Why the shot may be blind to a drift.
    """

    before: str
    after: str
    readout_error: Probability
    false_alarm: Annotated[float, Field(gt=0, lt=1)]
    max_length: Positive
    backend: str
    layout: tuple[Whole, ...] | None
    qubits: Annotated[int, Field(ge=1, le=2)]
    gate: list[StoredGate]
    bursts: Annotated[list[Burst], Field(min_length=1, max_length=MAX_BURSTS)]
    response: Response
    hypotheses: Hypotheses
    band: Band | None = None
    fingerprint: list[float] | None = None
    cautions: list[str] = Field(default_factory=list)

    @model_validator(mode="after")
    def _parts_agree(self) -> Self:
        """Refuse a stored design whose parts are for other qubits or other bursts.

        Each `expect` takes a condition, what the error says that a field is not, and that field.
        The hypotheses' probabilities are indexed [hypothesis, burst], and the band's ends [burst].
        """
        expect(all(max(g.qubits) < self.qubits for g in self.gate), "on its qubits", "gate")
        expect(all(b.fits(self.qubits) for b in self.bursts), "made of plain gates", "bursts")
        lengths = [burst.length for burst in self.bursts]
        expect(self.response.lengths == lengths, "that of the bursts", "response")
        expect(
            self.hypotheses.probabilities.shape[1] == len(lengths), "for the bursts", "hypotheses"
        )
        expect(self.band is None or len(self.band.low) == len(lengths), "for the bursts", "band")
        return self

    @cached_property
    def gate_circuit(self) -> QuantumCircuit:
        """The gate under test, as a circuit."""
        return gate_circuit(self.gate, self.qubits)

    @cached_property
    def bets(self) -> Bets:
        """The tables from which the detector scores a shot."""
        return Bets.of(self.hypotheses, self.band, self.false_alarm)

    def compiled(self, device: Device, waiting: Waiting = PROTECTED) -> CompiledSkeleton:
        """The shot, laid out on a device."""
        blocks = burst_blocks(self.bursts, self.qubits)
        return compiled_shot(self.gate_circuit, blocks, device, self.layout, waiting)

    def family(self) -> Family:
        """The channels, read again from their text. A mere label or a changed file fails."""
        with warnings.catch_warnings(action="ignore", category=QcpWarning):
            family = Family(self.before, self.after, self.response.drift_range)
        self.require_channels(family.fingerprint)
        return family

    def with_tolerance(
        self, device: Device, tolerance: object, max_noise: object, max_readout_error: object
    ) -> "Specification":
        """The same shot, with a detector for this tolerance."""
        error = self.readout_error
        hardware = Hardware(self.gate_circuit, device, self.layout, error, mid_circuit=True)
        ranges = Ranges.checked(self.family(), hardware, tolerance, max_noise, max_readout_error)
        band = ranges.band(self.bursts)
        changed = {"band": band, "hypotheses": Hypotheses.covering(self.response, band)}
        kept = {name: getattr(self, name) for name in Specification.model_fields}
        return Specification.model_validate(kept | changed)

    def summary(self) -> dict[str, Any]:
        """The request and the shot, as JSON."""
        bursts = [
            {
                "length": burst.length,
                "between": list(map(_gate_in_words, burst.between)),
                "qubit": burst.qubit,
            }
            for burst in self.bursts
        ]
        request = {k: list(v) if isinstance(v, tuple) else v for k, v in self.request.items()}
        names = " ".join(gate.name for gate in self.gate) or "id"
        return request | {"gate": shortened(names), "bursts": bursts, "cautions": self.cautions}

    @cached_property
    def forecast(self) -> dict[str, Any]:
        """The delays to expect, as JSON. They take a moment, so `summary` leaves them out."""
        return forecast(self.response, self.bets)

    @property
    def request(self) -> dict[str, object]:
        """What the user asked for, by the names of `monitor`'s arguments."""
        names = ("before", "after", "readout_error", "false_alarm", "max_length", "backend")
        stated = {name: getattr(self, name) for name in names}
        limits = ("tolerance", "max_noise", "max_readout_error")
        # All three are None without a band.
        stated |= {name: getattr(self.band, name, None) for name in limits}
        return stated | {"drift": self.response.drift_range, "qubits": self.layout}

    def difference(self, request: dict[str, object]) -> str | None:
        """The name of the first argument in `request` that differs from this one's, if any does.

        An argument that is None was not given, and agrees with anything.
        """
        own = self.request
        if isinstance(chosen := request.get("qubits"), tuple) and self.layout:
            # The layout may hold more qubits than the user had to name.
            own["qubits"] = self.layout[: len(chosen)]
        given = ((name, value) for name, value in request.items() if value is not None)
        return next(
            (name for name, value in given if _without_spaces(value) != _without_spaces(own[name])),
            None,
        )

    def require_channels(self, fingerprint: list[float]) -> None:
        """Refuse other channels of the same labels, as matrices, functions and files can be."""
        own = self.fingerprint
        if own is None:
            return
        if len(own) != len(fingerprint) or not np.allclose(
            own, fingerprint, rtol=0, atol=_SAME_CHANNELS
        ):
            raise InputError(OTHER_CHANNELS)


def stored_backend(device: Device) -> str:
    """The text by which a saved watch finds its device again: its name, or its chip file."""
    is_chip = isinstance(device.backend, DescribedBackend)
    return device.source if is_chip and device.source else device.name


def _gate_in_words(op: Op) -> str:
    """A gate in words, such as "rz(3.142) on qubit 0"."""
    angles = f"({', '.join(f'{angle:.4g}' for angle in op.params)})" if op.params else ""
    return f"{op.name}{angles} on qubit {' and '.join(map(str, op.qubits))}"


def _without_spaces(value: object) -> object:
    """Text without its spaces, which make no difference. Any other value stays as it is."""
    return "".join(value.split()) if isinstance(value, str) else value
