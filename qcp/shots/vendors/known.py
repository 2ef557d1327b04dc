"""The list of vendors' results, and what is done alike for all of them."""

from dataclasses import replace

from qcp.channels.limits import MAX_SHOT_WIDTH, check_shots
from qcp.common.messages import refusing
from qcp.errors import InputError
from qcp.shots.circuits import Circuits
from qcp.shots.order import NO_ORDER
from qcp.shots.shots import ShotOptions
from qcp.shots.vendors.braket import BRAKET_FORMATS
from qcp.shots.vendors.cirq_and_pytket import CIRQ_AND_PYTKET_FORMATS
from qcp.shots.vendors.fields import KnownFormat
from qcp.shots.vendors.ibm import IBM_FORMATS
from qcp.shots.vendors.services import SERVICE_FORMATS

# Cirq comes first. If a key was read twice, its result raises when asked for the others' fields.
KNOWN_FORMATS = (*CIRQ_AND_PYTKET_FORMATS, *IBM_FORMATS, *BRAKET_FORMATS, *SERVICE_FORMATS)
# Circuits stand side by side, where each takes at least one bit.
_MOST_CIRCUITS = MAX_SHOT_WIDTH


def known_format(source: object) -> KnownFormat | None:
    return next((known for known in KNOWN_FORMATS if known.recognises(source)), None)


def read_known(known: KnownFormat, source: object, options: ShotOptions) -> Circuits:
    """Each circuit with its job's time and its layout. The limits are checked as they come."""
    circuits: Circuits = {}
    count = bits = 0
    with refusing(f"looks like {known.name}, but is damaged or of a form that qcp does not know"):
        time = known.time(source)
        for number, shots in known.circuits(source, options):
            if shots.counts is not None and not options.any_order:
                raise InputError(NO_ORDER)
            count, bits = count + len(shots), bits + len(shots) * shots.width
            check_shots(count, bits // max(1, count))
            if len(circuits) == _MOST_CIRCUITS:
                raise InputError(f"holds over the limit of {_MOST_CIRCUITS:,} circuits")
            shots = replace(shots, side=None, jobs=(shots.jobs[0]._replace(time=time),))
            circuits[number] = shots.described(
                format=known.name, encoding=known.bit_order, times=["the result"] if time else []
            )
    return circuits
