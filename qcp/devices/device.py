"""Whatever a user calls a backend, sorted into what to compile for and what to run on."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from qiskit.primitives import BackendSamplerV2, BaseSamplerV2, StatevectorSampler
from qiskit.providers import BackendV2
from qiskit.providers.basic_provider import BasicSimulator
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.transpiler import Target
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel
from qiskit_aer.primitives import SamplerV2 as AerSampler

from qcp.channels.channel import Channel
from qcp.common.arrays import Array
from qcp.common.messages import shortened, shown
from qcp.common.numbers import whole_number
from qcp.devices.abilities import RESET, UNLIMITED, Abilities, abilities_of
from qcp.devices.chip_file import read_chip_file
from qcp.devices.ibm import fake_backend, is_from_runtime, real_backend, runtime
from qcp.devices.noise import misread_probabilities, noise_basis, source_target
from qcp.devices.patch import (
    MID_CIRCUIT_MEASURE,
    DescribedBackend,
    coupling_graph,
    free_target,
    has_errors,
)
from qcp.devices.timing.clock import states_durations
from qcp.errors import InputError
from qcp.gates.slots import environment_qubits

# What Qiskit's reference sampler simulates in reasonable time.
_STATEVECTOR_QUBITS = 22


@dataclass(frozen=True, eq=False)
class Device:
    """Where circuits run.

    Attributes:
        name: What to call it in a report.
        noisy: False if it is known to simulate circuits exactly.
        backend: The backend whose qubits and gates to compile for, if there are such limits.
        noise: An explicit noise model. Without one, a backend's calibration stands in.
        simulator: The user's own Aer simulator, whose options are to be kept.
        runner: The sampler or backend to send circuits to, or None to run them on Aer here.
        takes_kraus: Whether a slot may hold Aer's Kraus and matrix instructions.
        open_slots: Whether the circuit is a template. Its slots then stand for the user's own
            gates, which are exactly the stated channels and take no extra qubits.
        simulated: Whether Aer is behind it, on which time passes only in a `delay`.
        source: The text from which `as_device` gives it again: its name, or the full path of its
            chip file. None if it came as an object.
    """

    name: str
    noisy: bool = False
    backend: BackendV2 | None = None
    noise: NoiseModel | None = None
    simulator: AerSimulator | None = None
    runner: BaseSamplerV2 | BackendV2 | None = None
    takes_kraus: bool = False
    simulated: bool = False
    source: str | None = None
    open_slots: bool = False

    @property
    def abilities(self) -> Abilities:
        if isinstance(self.runner, StatevectorSampler):
            return Abilities(_STATEVECTOR_QUBITS, frozenset())
        return UNLIMITED if self.backend is None else abilities_of(self.backend)

    @property
    def has_physical_qubits(self) -> bool:
        """Whether only some pairs share a gate, so that there is a layout to choose."""
        return self.backend is not None and coupling_graph(self.backend.target) is not None

    @property
    def takes_seed(self) -> bool:
        if isinstance(self.runner, BackendV2):
            return hasattr(self.runner.options, "seed_simulator")
        return self.runner is None

    @property
    def timing(self) -> Target | None:
        """The calibration that says how long operations take, if there is one."""
        if self.backend is not None and states_durations(self.backend.target):
            return self.backend.target
        of_noise = None if self.noise is None else source_target(self.noise)
        return of_noise if of_noise is not None and states_durations(of_noise) else None

    @property
    def reads_fast(self) -> bool:
        """Whether it has `measure_2`. Aer has not, so a fake device has it only when run here."""
        foreign_aer = self.simulated and (self.runner or self.simulator) is not None
        has_it = self.backend is not None and MID_CIRCUIT_MEASURE in self.backend.target
        return has_it and not foreign_aer

    @cached_property
    def misreads(self) -> dict[str, Array]:
        """For each kind of reading that a backend has, its errors [physical qubit, true value]."""
        readings = ["measure", MID_CIRCUIT_MEASURE] if self.reads_fast else ["measure"]
        return {name: misread_probabilities(self.backend, name) for name in readings}

    def for_export(self, *, template: bool) -> "Device":
        """What an export is compiled for. A file holds no Kraus instruction, but open slots may."""
        return replace(self, takes_kraus=template, open_slots=template)

    def check_qubits(self, qubits: Sequence[int] | None) -> None:
        """Refuse physical qubits that this device does not have."""
        if qubits is None:
            return
        if self.backend is None or not self.has_physical_qubits:
            raise InputError(f"qubits: {self.name} has no physical qubits to choose from")
        for qubit in qubits:
            whole_number(qubit, "qubits", 0, self.backend.num_qubits - 1)

    def environment(self, channels: tuple[Channel, Channel], steps: int) -> tuple[int, int]:
        """The qubits that one noisy use needs as its environment, and how many such sets.

        One set is reset after each use. Without reset, each use needs a fresh one.
        """
        per_use = 0 if self.takes_kraus else max(map(environment_qubits, channels))
        needs_fresh_sets = per_use > 0 and RESET not in self.abilities.features
        return per_use, steps if needs_fresh_sets else 1

    def left_for_tester(self, channels: tuple[Channel, Channel], steps: int) -> Abilities:
        """Its abilities, less the qubits that the noisy uses take as their environment."""
        per_use, sets = self.environment(channels, steps)
        return replace(self.abilities, qubits=self.abilities.qubits - per_use * sets)

    def target(self, qubits: int) -> Target | None:
        """What to translate to, or None if a tester's plain gates run as they are."""
        if self.backend is not None:
            return self.backend.target
        return None if self.noise is None else free_target(noise_basis(self.noise), qubits)


# No device in particular: what an export is for when no backend is named.
PORTABLE = Device("any backend")


def as_device(backend: object) -> Device:
    """Accept None, a name, a chip file, a `Target`, a `BackendV2`, a V2 sampler or Aer noise."""
    if isinstance(backend, Device):
        return backend
    if backend is None or isinstance(backend, str | os.PathLike):
        return _from_source(backend_source("aer" if backend is None else backend))
    if isinstance(backend, Target):
        return _from_target(backend)
    if isinstance(backend, NoiseModel):
        return _from_aer(AerSimulator(), backend)
    if isinstance(backend, BackendV2):
        return _from_backend(backend)
    if isinstance(backend, BaseSamplerV2):
        return _from_sampler(backend)
    raise InputError(
        "backend: expected a name, a chip file, a Target, a BackendV2, a V2 sampler or an Aer "
        f"NoiseModel, got a {type(backend).__name__}"
    )


def backend_source(given: str | os.PathLike[str]) -> str:
    """One spelling for what a user typed: a name in lower case, or a chip file's full path."""
    text = os.fsdecode(given).strip()
    if is_chip_file(text):
        return str(Path(text).expanduser().resolve())
    if not isinstance(given, str) or set(text) & set("./\\"):
        raise InputError(f"backend: the name of a chip file ends in .toml, got {shown(text)}")
    return text.lower().replace("aer_simulator", "aer")


def is_chip_file(source: str) -> bool:
    return source.strip().lower().endswith(".toml")


def _from_source(source: str) -> Device:
    if source == "aer":
        return Device("aer", takes_kraus=True, simulated=True, source=source)
    if is_chip_file(source):
        backend = read_chip_file(Path(source))
    elif source.startswith("fake"):
        backend = fake_backend(source)
    else:
        backend = real_backend(source)
    return replace(_from_backend(backend), source=source)


def _from_target(target: Target) -> Device:
    if not target.num_qubits or "measure" not in target:
        raise InputError("backend: a Target needs a number of qubits, its gates, and measure")
    return _from_backend(DescribedBackend(target, shortened(target.description or "chip")))


def _from_aer(simulator: AerSimulator, noise: NoiseModel | None) -> Device:
    noise = None if noise is None or noise.is_ideal() else noise
    device = Device("aer", noise is not None, noise=noise, simulator=simulator, simulated=True)
    if simulator.coupling_map is not None:
        return replace(device, name=simulator.name, backend=simulator)
    name = "aer" if noise is None else "aer with a noise model"
    return replace(device, name=name, takes_kraus=True)


def _from_backend(backend: BackendV2) -> Device:
    if isinstance(backend, AerSimulator):
        return _from_aer(backend, backend.options.noise_model)
    is_fake = is_from_runtime(backend, "FakeBackendV2")
    if is_fake or isinstance(backend, GenericBackendV2 | DescribedBackend):
        return Device(backend.name, has_errors(backend.target), backend, simulated=True)
    runner = runtime().Sampler(backend) if is_from_runtime(backend, "IBMBackend") else backend
    return Device(backend.name, not isinstance(backend, BasicSimulator), backend, runner=runner)


def _from_sampler(sampler: Any) -> Device:
    if isinstance(sampler, AerSampler):
        # Aer's sampler keeps its simulator private, and may get its noise as a run option.
        simulator = sampler._backend
        noise = sampler.options.run_options.get("noise_model", simulator.options.noise_model)
        behind = _from_aer(simulator, noise)
    elif isinstance(sampler, BackendSamplerV2):
        behind = _from_backend(sampler.backend)
    elif callable(getattr(sampler, "backend", None)):
        behind = _from_backend(sampler.backend())
    else:
        behind = Device(type(sampler).__name__, not isinstance(sampler, StatevectorSampler))
    return replace(behind, runner=sampler)
