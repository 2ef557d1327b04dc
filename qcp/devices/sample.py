"""Running circuits and getting their counts."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.exceptions import QiskitError
from qiskit.providers import BackendV2
from qiskit.result import Result
from qiskit_aer import AerSimulator

from qcp.common.numbers import whole_number
from qcp.devices.compiled import CompiledSkeleton
from qcp.devices.ibm import MAX_EXECUTIONS
from qcp.devices.job_limits import MAX_RECORDED_BITS, checked_shares
from qcp.errors import InputError, NumericalError

# One circuit's shots have to fit in one of IBM's jobs, and their bits in memory.
MAX_SHOTS = MAX_EXECUTIONS
# Only the deferred tester is wider than this, and its state is a short matrix product.
MAX_DENSE_QUBITS = 12
# Up to here, one pass with a density matrix costs less than a few thousand with a state vector.
MAX_DENSITY_QUBITS = 10

Counts = dict[str, int]


def checked_shots(shots: object, bits: int) -> int:
    count = whole_number(shots, "shots", 1, MAX_SHOTS)
    if count * bits > MAX_RECORDED_BITS:
        raise InputError(
            f"shots: {count:,} records of {bits:,} bits are too many to hold; take at most "
            f"{MAX_RECORDED_BITS // bits:,} shots, or fewer uses"
        )
    return count


def checked_seed(seed: object) -> int:
    """The given seed, or a fresh one that a report can state."""
    if seed is None:
        return int(np.random.default_rng().integers(2**32))
    return whole_number(seed, "seed", 0)


def circuit_seed(seed: int, change_point: int) -> int:
    """Aer seeds shot s with seed + s, so nearby seeds would share nearly all of their shots."""
    state = np.random.SeedSequence(seed, spawn_key=[change_point]).generate_state(1, np.uint64)
    # 62 bits leave room for the number of the shot in the signed 64 that Aer takes.
    return int(state[0]) >> 2


def sample(
    compiled: CompiledSkeleton, change_points: Sequence[int], shots: int, seed: int
) -> Iterator[Counts]:
    """The counts for each change point in turn. `checked_shares` says how they share jobs."""
    device = compiled.device
    try:
        if device.runner is None:
            yield from _on_aer(compiled, change_points, shots, seed)
        elif isinstance(device.runner, BackendV2):
            for point in change_points:
                options = {"shots": shots}
                if device.takes_seed:  # Not every backend takes more than a signed 32-bit seed.
                    options["seed_simulator"] = circuit_seed(seed, point) % 2**31
                job = device.runner.run(_runnable(compiled, point), **options)
                yield dict(finished(job).get_counts())
        else:
            for share in checked_shares(compiled, change_points, shots):
                circuits = [_runnable(compiled, point) for point in share]
                for result in device.runner.run(circuits, shots=shots).result():
                    yield result.data.c.get_counts()
    except QiskitError as error:
        raise InputError(f"backend: {device.name} did not run the circuit ({error})") from error


def _runnable(compiled: CompiledSkeleton, change_point: int) -> QuantumCircuit:
    """A real device waits by itself. A simulator behind a sampler has to be told of every wait."""
    circuit = compiled.circuit(change_point)
    if compiled.device.simulated:
        return circuit.copy_empty_like().compose(
            compiled.compact_circuit(change_point), compiled.qubits
        )
    return circuit


def _on_aer(
    compiled: CompiledSkeleton, change_points: Sequence[int], shots: int, seed: int
) -> Iterator[Counts]:
    simulator = compiled.device.simulator or AerSimulator()
    # Shot branching gives wrong counts under readout error.
    options = {"shots": shots, "noise_model": compiled.noise, "shot_branching_enable": False}
    if simulator.options.method == "automatic":
        options["method"] = _method(compiled)
    for point in change_points:
        circuit = compiled.compact_circuit(point)
        job = simulator.run(circuit, seed_simulator=circuit_seed(seed, point), **options)
        yield dict(finished(job).get_counts())


def _method(compiled: CompiledSkeleton) -> str:
    """The fastest of Aer's simulation methods for this circuit."""
    if len(compiled.qubits) > MAX_DENSE_QUBITS:
        return "matrix_product_state"
    # Left to itself, Aer would draw a noisy slot's Kraus operators anew for every shot.
    noisy_slots = any(len(channel.kraus) > 1 for channel in compiled.actual)
    measures_last = not any(
        op.name == "measure" for block in compiled.skeleton.blocks[:-1] for op in block
    )
    small = len(compiled.qubits) <= MAX_DENSITY_QUBITS
    return "density_matrix" if noisy_slots and measures_last and small else "automatic"


def finished(job: Any) -> Result:
    """The result of a simulation, which has to have succeeded."""
    result = job.result()
    if not result.success:
        raise NumericalError(f"the simulation failed: {result.status}")
    return result
