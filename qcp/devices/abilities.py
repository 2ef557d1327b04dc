"""What a tester needs from a device, and whether a device has it."""

import sys
from dataclasses import dataclass

from qiskit.providers import BackendV2

from qcp.common.text import counted
from qcp.gates.skeleton import Skeleton

MID_CIRCUIT, FEED_FORWARD, RESET = "mid-circuit measurement", "feed-forward", "reset"


@dataclass(frozen=True)
class Abilities:
    """A number of qubits, and a set of features: MID_CIRCUIT, FEED_FORWARD and RESET."""

    qubits: int
    features: frozenset[str]


# Aer's: it has every feature, and holds wide circuits as matrix product states.
UNLIMITED = Abilities(sys.maxsize, frozenset({MID_CIRCUIT, FEED_FORWARD, RESET}))


def _needed_by(skeleton: Skeleton) -> Abilities:
    early = [op for block in skeleton.blocks[:-1] for op in block]
    needs = {
        MID_CIRCUIT: any(op.name == "measure" for op in early),
        FEED_FORWARD: any(op.when for op in (*early, *skeleton.blocks[-1])),
        RESET: any(op.name == "reset" for op in early),
    }
    return Abilities(skeleton.qubits, frozenset(name for name in needs if needs[name]))


def abilities_of(backend: BackendV2) -> Abilities:
    """What a backend can do.

    A `Target` has no entry for mid-circuit measurement. IBM's devices state it in their
    configuration, and a chip file may. Elsewhere reset or feed-forward implies it.
    """
    names = backend.target.operation_names
    has = {FEED_FORWARD: "if_else" in names, RESET: "reset" in names}
    if hasattr(backend, "configuration"):
        stated = getattr(backend.configuration(), "multi_meas_enabled", None)
    else:
        stated = getattr(backend, "measures_mid_circuit", None)
    has[MID_CIRCUIT] = any(has.values()) if stated is None else stated
    features = frozenset(name for name in has if has[name])
    return Abilities(backend.num_qubits or UNLIMITED.qubits, features)


def shortfall(skeleton: Skeleton, abilities: Abilities) -> str | None:
    """What the skeleton needs and the device lacks, in words, or None if nothing is."""
    if abilities == UNLIMITED:
        return None
    needed = _needed_by(skeleton)
    missing = sorted(needed.features - abilities.features)
    if needed.qubits > abilities.qubits:
        missing.append(counted(needed.qubits - abilities.qubits, "more qubit"))
    return " and ".join(missing) or None
