"""IBM's devices, real and fake, by name. The runtime client is imported only here."""

from collections.abc import Collection, Sequence
from functools import cache
from importlib import import_module
from types import ModuleType

from qiskit.providers import BackendV2

from qcp.common.messages import missing_extra, note, refusing, shown, suggestion
from qcp.errors import InputError

# The service's limit on circuits times shots in one job.
MAX_EXECUTIONS = 10_000_000
# No working gate or reading is this bad. IBM lists one that failed calibration with an error of 1.
_FAULTY_ERROR = 0.5


def runtime(module: str = "") -> ModuleType:
    """`qiskit_ibm_runtime`, or one of its modules."""
    try:
        return import_module(f"qiskit_ibm_runtime.{module}".rstrip("."))
    except ImportError as error:
        raise missing_extra("IBM's devices, real or fake, need", "qiskit-ibm-runtime") from error


@cache
def fake_backend(name: str) -> BackendV2:
    """Reading a calibration takes up to a second, and that of a fake device never changes."""
    classes = vars(runtime("fake_provider")).values()
    known = {c.backend_name: c for c in classes if getattr(c, "backend_name", None)}
    if name not in known:
        hint = suggestion(name, known, "; try fake_marrakesh")
        raise InputError(f"backend: there is no fake device {shown(name)}{hint}")
    return known[name]()


def real_backend(name: str) -> BackendV2:
    """A device of the account that `QiskitRuntimeService.save_account` has stored."""
    service = runtime().QiskitRuntimeService
    try:
        return service().backend(name)
    except Exception as error:
        # The client raises many unrelated types: no account, no network, no such device.
        raise InputError(
            f"backend: {name!r} is not aer, a chip file or a fake device such as fake_marrakesh, "
            f"and IBM's service did not supply it ({' '.join(str(error).split())})"
        ) from error


def refresh_calibration(backend: BackendV2 | None) -> None:
    """Fetch the present calibration of a real IBM device. The client keeps its first for good."""
    if backend is not None and is_from_runtime(backend, "IBMBackend"):
        with refusing(f"backend: the present calibration of {backend.name} could not be fetched"):
            backend.refresh()


def out_of_operation(backend: BackendV2) -> tuple[set[int], set[tuple[str, tuple[int, ...]]]]:
    """The qubits that IBM has taken out of operation, and such gates by name and qubits.

    They are left out of the target, and only the backend's properties name them.
    """
    properties = backend.properties() if hasattr(backend, "properties") else None
    if properties is None:
        return set(), set()
    gates = {(gate.gate, tuple(gate.qubits)) for gate in properties.faulty_gates()}
    return set(properties.faulty_qubits()), gates


def faulty_parts(
    backend: BackendV2, played: Collection[str] | None = None
) -> dict[tuple[int, ...], str]:
    """What the calibration marks as faulty, in words, by its qubits in rising order.

    With `played`, only the gates of these names count: `rzz` can fail on a pair whose `cz` works.
    """
    dead_qubits, faulty_gates = out_of_operation(backend)
    faulty_gates |= {
        (name, where)
        for name, entries in backend.target.items()
        for where, entry in entries.items()
        if where and (getattr(entry, "error", None) or 0) >= _FAULTY_ERROR
    }
    gates = {
        tuple(sorted(where)): f"{name} on {sorted(where)}"
        for name, where in sorted(faulty_gates)
        if played is None or name in played
    }
    return gates | {(qubit,): f"qubit {qubit}" for qubit in sorted(dead_qubits)}


def warn_of_faults(backend: BackendV2 | None, qubits: Sequence[int]) -> None:
    """Warn if the calibration marks one of these qubits, or a gate among them, as faulty."""
    if backend is None or not qubits:
        return
    if faults := [part for where, part in faulty_parts(backend).items() if {*where} <= {*qubits}]:
        note(
            f"qubits: the calibration of {backend.name} marks {', '.join(faults)} as faulty; "
            "choose other qubits, or leave the choice to qcp"
        )


def is_from_runtime(thing: object, class_name: str) -> bool:
    """`isinstance` for the client's classes, without importing it."""
    return any(
        base.__name__ == class_name and base.__module__.startswith("qiskit_ibm_runtime")
        for base in type(thing).__mro__
    )
