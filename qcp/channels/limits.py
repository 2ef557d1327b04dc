"""How large an input may be. Each limit is checked before the memory is taken."""

from qcp.common.messages import shown
from qcp.errors import InputError

# A matrix on 10 qubits takes 16 MB, and its Schur decomposition several seconds.
MAX_QUBITS = 10
MAX_DIMENSION = 2**MAX_QUBITS
# Entries of all Kraus operators together: four on 10 qubits, or any channel on 5.
MAX_ENTRIES = 2**22
# The prior alone takes 8 bytes a use.
MAX_STEPS = 10_000_000
# Holds a 10-qubit matrix from numpy.savetxt (56 MB), or the longest prior as .npy (80 MB).
MAX_FILE_BYTES = 128 * 10**6
MAX_PROBLEM_FILE_BYTES = 10**6
# The OpenQASM 3 parser is pure Python and takes several seconds on this much.
MAX_QASM3_CHARACTERS = 500_000
MAX_QASM2_CHARACTERS = 2_000_000
# In one use of the device, with definitions and loops written out.
MAX_GATES = 20_000
# Gates times matrix entries: 4,096 gates on 10 qubits, which take about a minute to multiply.
MAX_CIRCUIT_WORK = 2**32
# A train multiplies the error of one angle, 1e-16, and results are promised to 1e-6.
MAX_REPEATS = 10**9
MAX_EXPRESSION_CHARACTERS = 10_000
MAX_EXPRESSION_TERMS = 200
# Brackets or definitions inside one another; far from Python's own limit on recursion.
MAX_NESTING = 40
# Shots that are held at once: 250 MB of packed bits, and about 1.5 GB if each has a date as text.
MAX_SHOTS = 20_000_000
MAX_SHOT_BITS = 2 * 10**9
MAX_SHOT_WIDTH = 10_000
# A file of shots after unpacking, and one in a form that has to be parsed in one piece.
MAX_SHOT_FILE_BYTES = 10**9
MAX_WHOLE_SHOT_BYTES = 256 * 10**6

_SMALLER = "keep only the qubits on which the two channels differ"


def check_qubits(count: int) -> None:
    if count > MAX_QUBITS:
        raise InputError(f"{shown(count)} qubits are over the limit of {MAX_QUBITS}; {_SMALLER}")


def check_dimension(dimension: int) -> None:
    if dimension > MAX_DIMENSION:
        raise InputError(
            f"dimension {shown(int(dimension))} is over the limit of {MAX_DIMENSION} (a unitary on"
            f" {MAX_QUBITS} qubits, a Choi matrix on {MAX_QUBITS // 2}); {_SMALLER}"
        )


def check_size(rank: int, output_dimension: int, input_dimension: int) -> None:
    """Refuse a channel whose Kraus operators would be too large."""
    check_dimension(max(output_dimension, input_dimension))
    if rank * output_dimension * input_dimension > MAX_ENTRIES:
        raise InputError(
            f"{rank:,} Kraus operators of size {output_dimension}×{input_dimension} are over the"
            f" limit of {MAX_ENTRIES:,} entries in all; {_SMALLER}"
        )


def check_entries(count: int, limit: int) -> None:
    if count > limit:
        raise InputError(f"holds more than the {limit:,} numbers that can be used here")


def check_shots(count: int, width: int) -> None:
    if count > MAX_SHOTS or count * width > MAX_SHOT_BITS:
        raise InputError(
            f"holds over the limit of {MAX_SHOTS:,} shots, or of {MAX_SHOT_BITS:,} bits in all;"
            " give a part of them"
        )


def gate_limit(qubits: int) -> int:
    return min(MAX_GATES, MAX_CIRCUIT_WORK // 4**qubits)


def check_gates(count: int, qubits: int = 1) -> None:
    if count > (limit := gate_limit(qubits)):
        raise InputError(
            f"the circuit has over {limit:,} gates once its definitions and loops are written"
            " out; give one use of the device only, or its matrix"
        )
