"""Everything that was decided before the first shot, as plain data that a saved watch keeps."""

import warnings
from functools import cached_property
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator
from qiskit import QuantumCircuit

from qcp.common.messages import shortened
from qcp.devices.compiled import CompiledSkeleton
from qcp.devices.device import Device, as_device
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
        backend: The name of the device.
        layout: Its physical qubits, if it has any.
        qubits: How many the gate acts on.
        gate: The gate under test, without noise.
        band: The tolerance, if there is one.
        fingerprint: That of the channels. A watch of version 1 has none.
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
        expect(all(max(g.qubits) < self.qubits for g in self.gate), "on its qubits", "gate")
        expect(all(b.fits(self.qubits) for b in self.bursts), "made of plain gates", "bursts")
        lengths = [burst.length for burst in self.bursts]
        expect(self.response.lengths == lengths, "that of the bursts", "response")
        expect(self.hypotheses.chances.shape[1] == len(lengths), "for the bursts", "hypotheses")
        expect(self.band is None or len(self.band.low) == len(lengths), "for the bursts", "band")
        return self

    @cached_property
    def gate_circuit(self) -> QuantumCircuit:
        return gate_circuit(self.gate, self.qubits)

    @cached_property
    def bets(self) -> Bets:
        return Bets.of(self.hypotheses, self.band, self.false_alarm)

    def compiled(self, device: Device, waiting: Waiting = PROTECTED) -> CompiledSkeleton:
        blocks = burst_blocks(self.bursts, self.qubits)
        return compiled_shot(self.gate_circuit, blocks, device, self.layout, waiting)

    def family(self) -> Family:
        """The channels, read again from their text, which may name a file or be a mere label."""
        with warnings.catch_warnings(action="ignore", category=QcpWarning):
            family = Family(self.before, self.after, self.response.drift)
        self.require_channels(family.fingerprint)
        return family

    def with_tolerance(
        self, tolerance: object, max_noise: object, max_readout_error: object
    ) -> "Specification":
        """The same shot, with a detector for this tolerance."""
        device, flip = as_device(self.backend), self.readout_error
        hardware = Hardware(self.gate_circuit, device, self.layout, flip, mid_circuit=True)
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
                "between": list(map(_described, burst.between)),
                "qubit": burst.qubit,
            }
            for burst in self.bursts
        ]
        request = {k: list(v) if isinstance(v, tuple) else v for k, v in self.request.items()}
        names = " ".join(gate.name for gate in self.gate) or "id"
        return request | {"gate": shortened(names), "bursts": bursts, "cautions": self.cautions}

    @cached_property
    def forecast(self) -> dict[str, Any]:
        return forecast(self.response, self.bets)

    @property
    def request(self) -> dict[str, object]:
        """What the user asked for, by the names of `monitor`'s arguments."""
        names = ("before", "after", "readout_error", "false_alarm", "max_length", "backend")
        stated = {name: getattr(self, name) for name in names}
        limits = ("tolerance", "max_noise", "max_readout_error")
        stated |= {name: getattr(self.band, name, None) for name in limits}
        return stated | {"drift": self.response.drift, "qubits": self.layout}

    def difference(self, request: dict[str, object]) -> str | None:
        """The first argument that `request` gives otherwise, if there is one. None is no value."""
        own = self.request
        if isinstance(chosen := request.get("qubits"), tuple) and self.layout:
            own["qubits"] = self.layout[: len(chosen)]
        given = ((name, value) for name, value in request.items() if value is not None)
        return next((name for name, value in given if _bare(value) != _bare(own[name])), None)

    def require_channels(self, fingerprint: list[float]) -> None:
        """Refuse other channels of the same labels, as matrices, functions and files can be."""
        own = fingerprint if self.fingerprint is None else self.fingerprint
        if (
            len(own) != len(fingerprint)
            or np.abs(np.subtract(own, fingerprint)).max() > _SAME_CHANNELS
        ):
            raise InputError(OTHER_CHANNELS)


def _described(op: Op) -> str:
    angles = f"({', '.join(f'{angle:.4g}' for angle in op.params)})" if op.params else ""
    return f"{op.name}{angles} on qubit {' and '.join(map(str, op.qubits))}"


def _bare(value: object) -> object:
    return "".join(value.split()) if isinstance(value, str) else value
