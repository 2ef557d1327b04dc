"""`qcp.health`: the design of a round for a chip, its circuits, and its log."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path

from qiskit import QuantumCircuit

from qcp.common.files import as_path, check_output, write_atomically
from qcp.common.messages import note, refusing, require, shown
from qcp.common.numbers import is_real, whole_number
from qcp.common.text import counted, printable
from qcp.devices.abilities import MID_CIRCUIT
from qcp.devices.device import Device, as_device
from qcp.devices.ibm import refresh_calibration
from qcp.drift.health.design.chip import read_chip
from qcp.drift.health.design.circuits import round_circuits
from qcp.drift.health.design.round import SCHEME, RoundDesign
from qcp.drift.health.designs import adopt
from qcp.drift.health.log import HealthLog
from qcp.drift.health.manifest import MANIFEST_NAME, RoundManifest
from qcp.drift.health.parts import DEFAULT_TOLERANCES, Site, checked_tolerances
from qcp.drift.health.store import Store
from qcp.errors import InputError
from qcp.exports.writer import circuit_content

# The name of each circuit begins so, and stands near the start of its file.
_MARK, _HEAD_BYTES = b"qcp_health_", 256


class Health:
    """The round for one chip under its present calibration, from `health`.

    Attributes:
        tolerances: Those of all parameters.
        broken: The qubits and pairs that the calibration marks as broken. They are left out.
        simulated: Whether the device is a fake or a described one, on which rounds are rehearsed.

    Example:
        >>> import qcp
        >>> health = qcp.health("fake_manila")
        >>> health
        A round on 5 qubits and 4 pairs of fake_manila, in 4 circuits
    """

    def __init__(self, design: RoundDesign, device: Device | None) -> None:
        """`device` is None for the chip that a log remembers."""
        self._design, self._device = design, device
        self.tolerances = dict(design.tolerances)
        self.broken: list[Site] = list(design.chip.broken)
        self.simulated = device is not None and device.simulated

    def circuits(self) -> list[QuantumCircuit]:
        """One round, in native gates on physical qubits. Run them as they are, in one job."""
        return round_circuits(self._design, self._design.chip.bare_target())

    def export(self, folder: str | os.PathLike[str], format: str = "qasm3") -> list[Path]:
        """Write the circuits as "qasm3" or "qpy", and return their files in order.

        Beside them goes `manifest.json`, with the meaning of each bit. The files of an earlier
        export are replaced. If any other file has one of these names, nothing is written.
        """
        home, circuits = as_path(folder, "folder"), self.circuits()
        contents = [
            circuit_content(each, format, dialect="standard", comment=each.name)
            for each in circuits
        ]
        digits, suffix = len(str(len(circuits) - 1)), "qpy" if format == "qpy" else "qasm"
        paths = [home / f"circuit_{index:0{digits}}.{suffix}" for index in range(len(circuits))]
        for path in paths:
            check_output(
                path,
                "a round's circuit",
                is_replaceable=lambda old: _MARK in old.read_bytes()[:_HEAD_BYTES],
            )
        check_output(home / MANIFEST_NAME, RoundManifest.noun(), RoundManifest.is_at)
        for path, content in zip(paths, contents, strict=True):
            write_atomically(path, content)
        RoundManifest.of(self._design, paths).write(home / MANIFEST_NAME)
        if older := sorted(set(home.glob(f"circuit_*.{suffix}")) - set(paths)):
            note(f"{home} also holds {older[0].name}, which is no part of this round")
        return paths

    def start(self, path: str | os.PathLike[str] | None = None) -> HealthLog:
        """A log in memory, or in the SQLite file `path`, where an earlier one goes on.

        The log keeps this design, and so takes the shots of its circuits at any later time.

        Raises:
            InputError: If that log is of another backend, or has other qubits or settings.
        """
        store = Store(None if path is None else as_path(path, "path"))
        if store.path is not None and not store.path.is_file():
            check_output(store.path, "a health log", Path.is_file)
            store.path.parent.mkdir(parents=True, exist_ok=True)
        adopt(store, self._design)
        return HealthLog(self._design, store, self._device)

    def __repr__(self) -> str:
        chip = self._design.chip
        parts = f"{counted(len(chip.qubits), 'qubit')} and {counted(len(chip.pairs), 'pair')}"
        circuits = counted(len(self._design.widths), "circuit")
        return printable(f"A round on {parts} of {chip.name}, in {circuits}")


def health(
    backend: object,
    qubits: Sequence[int] | None = None,
    false_alarm: float = 1e-4,
    tolerances: Mapping[str, float] | None = None,
    *,
    baseline: bool = False,
) -> Health:
    """Design a round that watches every qubit and pair of a chip, and names what has drifted.

    Args:
        backend: An IBM device, a fake one, the name of either, a chip file such as "chip.toml", a
            `Target`, or any `BackendV2`. It needs `sx`, `x`, `rz` and `delay` with their durations.
        qubits: The part of the chip to watch, with the pairs among them. By default all.
        false_alarm: A bound on the probability of any false event in a round, on the whole chip.
        tolerances: Any of "amplitude" (0.005 radians for each `sx`), "frequency" (5,000 hertz),
            "t1" (a fall by the share 0.3), "readout" (0.02 more error), "entangler" (0.02 radians
            for each gate), "t2" (a fall by the share 0.5), "gate_error" (a rise by the share 1)
            and "phase" (0.05 radians).
        baseline: Whether to judge against the first round, and not zero and the calibration.

    Returns:
        The round under the present calibration, which is fetched anew from a real device. Its
        `start` opens a log, and its `circuits` and `export` give the round to run elsewhere.

    Raises:
        InputError: If the backend is no chip with those gates, or a setting is out of range.

    Example:
        >>> import qcp
        >>> log = qcp.health("fake_manila", tolerances={"amplitude": 0.01}).start()
        >>> for event in log.rehearse(faults=["amplitude:2=0.03"], seed=1):
        ...     print(event.parameter, event.qubits, event.state, round(event.value, 2))
        amplitude (2,) out 0.03
    """
    if not (is_real(false_alarm) and 0 < false_alarm <= 0.1):
        raise InputError(
            "false_alarm: expected a probability for each round, above 0 and at most 0.1, such as "
            f"1e-4, got {shown(false_alarm)}"
        )
    require(baseline, bool, "baseline", "True or False")
    checked = DEFAULT_TOLERANCES | checked_tolerances({} if tolerances is None else tolerances)
    device = as_device(backend)
    if device.backend is None:
        raise InputError(f"backend: {device.name} is no chip; try a device such as fake_marrakesh")
    chosen = _chosen_qubits(qubits, device.backend.num_qubits)
    refresh_calibration(device.backend)
    design = RoundDesign(
        chip=read_chip(device.backend, device.name, chosen),
        tolerances=checked,
        false_alarm=false_alarm,
        baseline=baseline,
        scheme=SCHEME,
        reads_midway=MID_CIRCUIT in device.abilities.features,
    )
    return Health(design, device)


def _chosen_qubits(qubits: Sequence[int] | None, count: int) -> list[int]:
    if qubits is None:
        return list(range(count))
    with refusing(f"qubits: expected a list such as [3, 4], got {shown(qubits)}"):
        chosen = sorted({whole_number(qubit, "qubits", 0, count - 1) for qubit in qubits})
    if not chosen or isinstance(qubits, str):
        raise InputError("qubits: expected a list of at least one, such as [3, 4]")
    return chosen
