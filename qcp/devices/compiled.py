"""A skeleton on a device: compiled once, with the uses spliced in afterwards.

Compiling each circuit whole would let the slots' contents steer the layout, move the device under
test between qubits, and erase small drift angles.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from itertools import chain

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction
from qiskit.transpiler import Target
from qiskit_aer.noise import NoiseModel

from qcp.channels.channel import Channel
from qcp.common.arrays import Array
from qcp.common.messages import note, shortened
from qcp.common.progress import activity
from qcp.decoding import Decoding
from qcp.devices.abilities import shortfall
from qcp.devices.device import Device
from qcp.devices.ibm import warn_of_faults
from qcp.devices.layout import checked_qubits, ranked_layouts, uncoupled_gates
from qcp.devices.native.slot_circuits import Filler, in_aer_gates
from qcp.devices.native.translate import native_template
from qcp.devices.noise import calibration_noise, cut_noise, detuned
from qcp.devices.noisy_ops import NoisyOps
from qcp.devices.patch import MID_CIRCUIT_MEASURE, DescribedBackend, has_errors, patch_target
from qcp.devices.pulses import pulses
from qcp.devices.timing.alignment import margins
from qcp.devices.timing.clock import Clock
from qcp.devices.timing.padding import padded
from qcp.devices.timing.protection import Protector
from qcp.devices.timing.schedule import measured, scheduled, with_fast_readings
from qcp.devices.timing.timeline import slot_ticks
from qcp.devices.waiting import PROTECTED, Waiting
from qcp.devices.workload import workload
from qcp.errors import InputError
from qcp.gates.skeleton import Skeleton
from qcp.gates.slots import slot_kraus
from qcp.gates.template import Instructions, Template
from qcp.gates.uses import Uses, distinct_uses
from qcp.simulation.noisy import NoisyCircuit
from qcp.simulation.waiting_states import Expectation


class CompiledSkeleton:
    """A skeleton in a device's own gates, on its qubits and on its clock.

    Args:
        skeleton: The operations around the slots.
        device: Where it runs.
        designed: The channels before and after the change that the schedule is made for.
        qubits: The first physical qubits. The others are chosen from the calibration.
        waiting: How waiting qubits are protected.
        actual: What the slots hold, if not the designed channels.
        prior: The weights of the change points, by default equal.
        decoding: The rule that reads the bits, if one does. With the prior it says which states
            matter most, when qubits and frames are chosen.

    Attributes:
        qubits: The physical qubits in use.
        layouts: The choices of them that were considered, the most promising first.
        patch: Those qubits as a small device, or None if plain gates run as they are.
    """

    @activity("Compiling for the backend")
    def __init__(
        self,
        skeleton: Skeleton,
        device: Device,
        designed: tuple[Channel, Channel],
        qubits: Sequence[int] | None = None,
        waiting: Waiting = PROTECTED,
        *,
        actual: tuple[Channel, Channel] | None = None,
        prior: Array | None = None,
        decoding: Decoding | None = None,
    ) -> None:
        self.skeleton, self.device, self.waiting = skeleton, device, waiting
        self.designed, self.actual = designed, actual or designed
        self._prior, self._decoding = prior, decoding
        self._noisy_circuits: dict[object, tuple[NoisyCircuit, NoiseModel | None]] = {}
        self.filler = Filler(skeleton, device, self.actual)
        if missing := shortfall(skeleton, device.left_for_tester(self.actual, skeleton.steps)):
            raise InputError(f"backend: the circuit needs {missing}, which {device.name} lacks")
        timing = device.timing if waiting.scheduled else None
        if waiting.detuning:
            _check_detunable(device, timing)
        self._reads_fast = timing is not None and waiting.measure_2 and device.reads_fast

        count, fixed = skeleton.qubits + self.filler.environment, checked_qubits(qubits)
        device.check_qubits(fixed)
        target = device.target(count)
        if target is not None and device.has_physical_qubits:
            self.layouts = self._ranked_layouts(target, timing, fixed or ())
            self._width = target.num_qubits
        else:
            self.layouts, self._width = [tuple(range(count))], count
        self.qubits = self.layouts[0]

        self.patch = None if target is None else patch_target(target, self.qubits)
        self._clock = None if timing is None else Clock(timing, self.qubits)
        if self.patch is None:
            self.template = Template.of(replace(skeleton, qubits=count))
        else:
            self.template = self._native_template(self.patch)

    @cached_property
    def two_qubit_gates(self) -> int:
        """The native entangling gates in one circuit, outside the slots."""
        return sum(_entangling(block) for block in self.template.blocks)

    @cached_property
    def total_two_qubit_gates(self) -> int:
        """The native entangling gates of the largest circuit, with those in its slots."""
        if self.device.open_slots:
            return self.two_qubit_gates
        turns = Counter(map(self.filler.turn, range(self.skeleton.steps)))

        def in_slots(channel: Channel) -> int:
            uses = ((self.filler.use(channel, self.patch, turn), n) for turn, n in turns.items())
            return sum(count * _entangling(use.data) for use, count in uses)

        return self.two_qubit_gates + max(map(in_slots, self.actual))

    def circuit(
        self, change_point: int | None = None, *, uses: Uses | None = None
    ) -> QuantumCircuit:
        """The circuit for one change point, or around your own gates, ready for the backend.

        Args:
            change_point: How many uses come before the change, from 0 to N.
            uses: In its place, N gates or circuits. They are translated but not optimised, and
                opaque ones are put in as they are.

        Returns:
            A circuit on all of the backend's qubits. Do not transpile it again.

        Raises:
            InputError: If both arguments or neither are given, or they do not fit the tester.

        Example:
            >>> import qcp
            >>> compiled = qcp.compile(qcp.design(qcp.Problem("id", "s", 3)), "fake_manila")
            >>> compiled.circuit(change_point=1).count_ops()["cx"]
            5
        """
        template = self._wide_template
        slots = self._slots(template, self.qubits, change_point, uses, self.actual)
        return template.holding(chain(*template.pieces(slots)))

    def compact_circuit(
        self, change_point: int | None = None, *, uses: Uses | None = None
    ) -> QuantumCircuit:
        """The circuit as it is simulated: on just the qubits in use, with a delay for every wait.

        Args:
            change_point: As for `circuit`.
            uses: As for `circuit`.

        Returns:
            A circuit to run on Aer with `noise`. Its qubit i is the device's `qubits[i]`.

        Raises:
            InputError: As for `circuit`.

        Example:
            >>> import qcp
            >>> compiled = qcp.compile(qcp.design(qcp.Problem("id", "s", 3)), "fake_manila")
            >>> compiled.compact_circuit(1).num_qubits
            2
        """
        circuit = self.template.holding(chain(*self._pieces(change_point, uses, self.actual)))
        if isinstance(self.device.backend, DescribedBackend):
            return in_aer_gates(circuit)
        return circuit

    @cached_property
    def noise(self) -> NoiseModel | None:
        """The noise that is simulated on the qubits in use, or None if there is none."""
        if not self.waiting.detuning or self._clock is None:
            return self.stated_noise
        stated = self.stated_noise or NoiseModel()
        return detuned(stated, self.waiting.detuning, self._clock.seconds)

    @cached_property
    def stated_noise(self) -> NoiseModel | None:
        """`noise` without the detuning, which is all that a decoder may know.

        :meta private:
        """
        if self.device.noise is not None:
            return cut_noise(self.device.noise, self.qubits)
        if not self.device.noisy or self.patch is None or not has_errors(self.patch):
            return None
        read = measured(self.template, self.template.blocks, MID_CIRCUIT_MEASURE)
        fast = [int(qubit in read) for qubit in range(len(self.qubits))]
        return calibration_noise(self.patch, self._misreads[fast, list(self.qubits)])

    def noisy_circuit(
        self, channels: tuple[Channel, Channel], noise: NoiseModel | None
    ) -> NoisyCircuit:
        """`compact_circuit` for all change points, with these channels and this noise.

        :meta private:
        """
        key = *channels, id(noise)
        if key not in self._noisy_circuits:
            translator = NoisyOps(self.template.empty, noise)
            ends = (self._pieces(point, None, channels) for point in (self.skeleton.steps, 0))
            circuit = NoisyCircuit([list(map(translator.of, pieces)) for pieces in ends])
            # The noise is held too, so that no other model can get its id.
            self._noisy_circuits[key] = circuit, noise
        return self._noisy_circuits[key][0]

    def slot(
        self,
        content: Channel | QuantumCircuit,
        turn: int,
        template: Template,
        qubits: Sequence[int],
    ) -> Instructions:
        """One use on these qubits of a template, with its barriers and the waits that align it.

        `turn` says which set of environment qubits a noisy use gets, as by `Filler.turn`.

        :meta private:
        """
        use = self.filler.use(content, self.patch, turn)
        fenced = template.fenced(template.place(use, qubits))
        if self._clock is None:
            return fenced
        wait_before, wait_after = (
            [CircuitInstruction(self._clock.delay(ticks), [q]) for q in fenced[0].qubits if ticks]
            for ticks in margins(use, len(template.slot), self._clock)
        )
        return [*wait_before, *fenced, *wait_after]

    def pulses(self, content: Channel | QuantumCircuit) -> list[str]:
        """What takes time when the device plays one use: its pulses, `id` and `delay`.

        :meta private:
        """
        return pulses(self.filler.use(content, self.patch, 0))

    def pulse_caveat(self, content: Channel | QuantumCircuit) -> str | None:
        """Why a drift of the device's pulses may not show in this gate, or None if it plays as is.

        :meta private:
        """
        if self.patch is None or self.device.backend is None:
            return None
        native = self.filler.use(content, self.patch, 0)
        if not pulses(native):
            return f"{self.device.name} plays no pulse for the gate, so nothing in it can drift"
        if not self.filler.rewrites(content, self.patch):
            return None
        played = shortened(" ".join(part.name for part in native.data))
        return (
            f"{self.device.name} plays the gate as {played}, in which an error of a pulse may "
            "cancel; to watch a pulse, name that native gate"
        )

    def _ranked_layouts(
        self, target: Target, timing: Target | None, fixed: Sequence[int]
    ) -> list[tuple[int, ...]]:
        """The choices of physical qubits that begin with `fixed`, the most promising first."""
        warn_of_faults(self.device.backend, fixed)
        clock, choices = None if timing is None else Clock(timing), []
        for in_a_row in False, True:
            uses = self.filler.plain_uses(in_a_row=in_a_row)
            work = workload(self.skeleton, self._decoding, uses, clock, reads_fast=self._reads_fast)
            layouts = ranked_layouts(target, self._misreads, work, fixed)
            # A noisy use's environment goes in a row only if that saves swaps.
            far = self.filler.environment > 1 and uncoupled_gates(target, work, layouts[0])
            if not far:
                return layouts
            choices.append((far, layouts))
        return min(choices, key=lambda choice: choice[0])[1]

    @cached_property
    def _misreads(self) -> Array:
        """Readout errors, indexed [whether in mid-circuit, physical qubit, true value]."""
        readings = "measure", MID_CIRCUIT_MEASURE if self._reads_fast else "measure"
        return np.array([self.device.misreads[name] for name in readings])

    @cached_property
    def _wide_template(self) -> Template:
        return self.template.widened(self.qubits, self._width)

    def _native_template(self, patch: Target) -> Template:
        """The skeleton in native gates, and with its waits written out if durations are known."""
        template, clock = native_template(self.skeleton, patch), self._clock
        if clock is None:
            return template
        if self._reads_fast:
            early = measured(template, template.blocks[:-1])
            fast = [q for q in early if patch.instruction_supported(MID_CIRCUIT_MEASURE, (q,))]
            template = with_fast_readings(template, fast)
        # What one use takes longer than the other depends on the change point, and is not written.
        slot, uses = len(template.slot), [self.filler.use(c, patch, 0) for c in self.designed]
        ticks = min(slot_ticks(use, slot, clock) + sum(margins(use, slot, clock)) for use in uses)
        protector = Protector(template.empty.qubits, clock, patch.keys(), self.waiting)
        prior = np.ones(len(template.blocks)) if self._prior is None else self._prior
        before, after = map(slot_kraus, self.designed)
        expected = Expectation(before, after, prior, self._decoding)
        return scheduled(template, self.skeleton.qubits, ticks, clock, protector, expected)

    def _pieces(
        self, point: int | None, uses: Uses | None, channels: tuple[Channel, Channel]
    ) -> list[Instructions]:
        """The blocks and the slots of `compact_circuit`, by turns."""
        template, qubits = self.template, range(len(self.qubits))
        pieces = template.pieces(self._slots(template, qubits, point, uses, channels))
        if self._clock is None:
            return pieces
        return padded(pieces, template.empty.qubits, self._clock, self.skeleton.qubits)

    def _slots(
        self,
        template: Template,
        qubits: Sequence[int],
        point: int | None,
        uses: Uses | None,
        channels: tuple[Channel, Channel],
    ) -> list[Instructions]:
        """The instructions of each of the N slots. Equal ones are built once."""
        contents, order = distinct_uses(self.skeleton, channels, point, uses)
        # With one gate in every slot, only the device itself can bring a change.
        watched = self._decoding is not None and len(contents) == 1 and len(order) > 1
        if watched and (caveat := self.pulse_caveat(contents[0])):
            note(f"uses: {caveat}")
        keys = [(index, self.filler.turn(use)) for use, index in enumerate(order)]
        slots = {
            (index, turn): self.slot(contents[index], turn, template, qubits)
            for index, turn in set(keys)
        }
        return [slots[key] for key in keys]


def _check_detunable(device: Device, timing: Target | None) -> None:
    """A detuning is noise that qcp adds to each delay, so it needs durations and its own Aer."""
    if timing is None or device.runner is not None:
        raise InputError(
            "detuning: it is simulated only on a fake device, or on Aer with a device's "
            f"calibration, and not on {'a sampler' if timing else device.name}"
        )


def _entangling(parts: Sequence[CircuitInstruction]) -> int:
    """The number of gates on several qubits, with those inside conditionals."""
    count = 0
    for part in parts:
        if part.is_control_flow():
            count += sum(_entangling(body.data) for body in part.operation.blocks)
        elif len(part.qubits) > 1 and not part.is_directive():
            count += 1
    return count
