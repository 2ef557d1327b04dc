"""The variational tester for a noisy device: trained under a model of it, judged by the prediction.

The model comes from two short probe circuits, which are compiled as the tester will be. So it has
the qubits, the couplers and the waits that the layout and the schedule will give.
"""

from dataclasses import replace
from functools import reduce
from itertools import pairwise

import numpy as np
from qiskit.circuit import Delay
from qiskit.quantum_info import Kraus, SuperOp

from qcp.common.arrays import PAULIS, Array
from qcp.common.progress import activity
from qcp.devices.compiled import CompiledSkeleton
from qcp.devices.device import Device
from qcp.devices.noise import errors_after, readout_probabilities
from qcp.devices.waiting import Waiting
from qcp.errors import InputError
from qcp.experiment.choosing.contender import Contender, NoCalibrationError, contender, placed
from qcp.experiment.playing.play import played_kraus, slots_for
from qcp.gates.skeleton import Block, Op, Skeleton
from qcp.gates.slots import slot_qubits
from qcp.problem.problem import Problem
from qcp.simulation.transfer import survival
from qcp.testers.local import local_circuit
from qcp.testers.request import Request
from qcp.testers.variational import VariationalTester
from qcp.testers.variational_circuits.choice import (
    USUAL_GATES,
    best_circuit,
    device_circuit,
    keeps_the_limit,
    most_gates,
    note_that_local_wins,
)
from qcp.testers.variational_circuits.circuit import VariationalCircuit
from qcp.theory.bounds import theory_of
from qcp.theory.variational.cycles.device import DeviceModel
from qcp.theory.variational.cycles.stages import takes_cycles

# The uses of a probe, over which a wait is averaged.
_USES = 4
# Under a budget, training aims at this share of the wrong answers that `local` has on the device.
# The rest is room for the model's errors.
_WRONG_SHARE = 0.95
# Depolarising both qubits of a gate with the probability p lowers its `survival` by this times p.
_SURVIVAL_LOSS = 1.5


def trained_tester(problem: Problem, request: Request, device: Device) -> VariationalTester:
    """The variational tester for `device`, which is never worse there than `local`.

    It has its own circuit only if the prediction on the device finds that right more often than
    `local`'s, and wrong no more often, or if `local` has more gates than the request allows.
    """
    theory = theory_of(problem)
    local = VariationalTester(problem, request, local_circuit(theory, request))
    try:
        rival = contender(placed(local, device))
    except NoCalibrationError:
        # Nothing is known of its noise, but an isometry's gates are too many for any device.
        gates = most_gates(request) if takes_cycles(problem.before.kraus) else request.gates
        circuit = best_circuit(theory, replace(request, gates=gates))
        return VariationalTester(problem, request, circuit)
    if takes_cycles(problem.before.kraus):
        model = replace(device_model(problem, request, device), wrong=_WRONG_SHARE * rival.wrong)
        circuit = device_circuit(theory, request, model)
    else:
        circuit = best_circuit(theory, request)
    if not isinstance(circuit, VariationalCircuit):
        return local
    trained = VariationalTester(problem, request, circuit)
    if _beats(contender(placed(trained, device)), rival):
        return trained
    if keeps_the_limit(local.core, request):
        return local
    note_that_local_wins(local.core, request)
    return trained


def _beats(trained: Contender, local: Contender) -> bool:
    """Under minimum error the wrong answers are the rest, and for minimax only the worst counts."""
    always_answers = trained.tester.request.criterion.always_answers
    return trained.success > local.success and (always_answers or trained.wrong <= local.wrong)


@activity("Finding the device's noise")
def device_model(problem: Problem, request: Request, device: Device) -> DeviceModel:
    """The noise on as many qubits as the request's gates can use, for a device that states it."""
    slot = slot_qubits(problem.before)
    reading = _widest_probe(problem, request, device)
    width, noise = reading.skeleton.qubits, reading.stated_noise
    assert noise is not None
    on_its_qubits = replace(request, qubits=reading.qubits if device.has_physical_qubits else None)
    before, after = played_kraus(problem, on_its_qubits, device)
    first_block = reading.noisy_circuit(reading.actual, noise).pieces[0][0]
    couplers = {
        (min(op.qubits), max(op.qubits)): (1 - survival(op)) / _SURVIVAL_LOSS
        for op in first_block
        if len(op.qubits) == 2 and max(op.qubits) < width
    }
    misreads = np.array([readout_probabilities(noise, q)[[0, 1], [1, 0]] for q in range(width)])
    waiting = _waits(reading)
    # Without a window there is a reading after each use, and the use's time is in its wait.
    idling = dict.fromkeys(range(width), np.eye(2)[None])
    if request.criterion.within and width > slot:
        idling = _waits(_probe(problem, on_its_qubits, device, width, reads=False))
    return DeviceModel(before, after, couplers, misreads, idling, waiting)


def _widest_probe(problem: Problem, request: Request, device: Device) -> CompiledSkeleton:
    """A probe that reads, with fewer qubits if the device or the given ones have no room."""
    slot, gates = slot_qubits(problem.before), most_gates(request)
    wanted = slot + min(gates, 1) + (gates >= USUAL_GATES and request.memory != 0)
    for width in range(wanted, slot, -1):
        try:
            return _probe(problem, request, device, width, reads=True)
        except InputError:
            continue
    return _probe(problem, request, device, slot, reads=True)


def _probe(
    problem: Problem, request: Request, device: Device, width: int, *, reads: bool
) -> CompiledSkeleton:
    """A line of qubits that is entangled at both ends. The one above the slot waits in between."""
    slot = slot_qubits(problem.before)
    turns = tuple(Op("ry", (qubit,), (np.pi / 2,)) for qubit in range(width))
    # Each use of the tester has about as many gates as this has in all, which the layout weighs.
    entangling = (turns + tuple(Op("cz", pair) for pair in pairwise(range(width)))) * _USES + turns
    read = [qubit for qubit in range(width) if reads and qubit != slot]
    blocks: list[Block] = [entangling]
    for use in range(_USES):
        pairs = enumerate(read, use * len(read))
        measurements = (Op("measure", (qubit,), bit=bit) for bit, qubit in pairs)
        blocks.append((*measurements, *(Op("reset", (qubit,)) for qubit in read)))
    bits = _USES * len(read)
    blocks[-1] += (*entangling, *(Op("measure", (q,), bit=bits + q) for q in range(width)))
    skeleton = Skeleton(width, bits + width, slot, tuple(blocks))
    held, unprotected = slots_for(problem, request, device), Waiting(echo=False, frame=False)
    room = width + device.environment(held, _USES)[0]
    return CompiledSkeleton(
        skeleton, device, held, request.qubits and request.qubits[:room], unprotected
    )


def _waits(probe: CompiledSkeleton) -> dict[int, Array]:
    """For each qubit, the Kraus operators of a wait as long as the probe's memory has for a use.

    A compiled tester's echo flips the qubit for half of that time.
    """
    circuit, slot, width = (
        probe.compact_circuit(0),
        probe.skeleton.slot_qubits,
        probe.skeleton.qubits,
    )
    memory = circuit.qubits[slot : min(slot + 1, width)]
    delays = [
        part.operation for part in circuit.data if part.name == "delay" and [*part.qubits] == memory
    ]
    if not delays or probe.stated_noise is None:
        return dict.fromkeys(range(width), np.eye(2)[None])
    longest = max(delays, key=lambda delay: delay.duration)
    duration = longest.duration // _USES if longest.unit == "dt" else longest.duration / _USES
    waits, flip = {}, PAULIS["x"]
    for qubit in range(width):
        errors = errors_after(probe.stated_noise, Delay(duration, longest.unit), (qubit,))
        kraus = np.array(Kraus(reduce(SuperOp.compose, errors, SuperOp(np.eye(4)))).data)
        waits[qubit] = np.concatenate([kraus, flip @ kraus @ flip]) / np.sqrt(2)
    return waits
