"""The warning that Braket's devices cannot run an export."""

from qcp.common.messages import note
from qcp.devices.abilities import UNLIMITED, Abilities, shortfall
from qcp.exports.plain_blocks import PlainBlocks
from qcp.testers.tester import Tester

# Braket's devices return one reading of each qubit, taken at the end.
_BRAKET_DEVICES = Abilities(UNLIMITED.qubits, frozenset())


def warn_if_not_for_braket_devices(tester: Tester, plain: PlainBlocks) -> None:
    """Name what would run on Braket's devices, if only its local simulator takes these circuits."""
    if (needed := shortfall(tester.skeleton, _BRAKET_DEVICES)) is not None:
        what = f"the {tester.kind} tester needs {needed}"
        advice = "use --tester deferred or gram for two gates, and sdp for other channels"
    elif any(part.name == "reset" for parts in plain.parts for part in parts):
        what = "a simulated noisy channel needs reset"
        advice = "write a --template, and put your own channel in its slots"
    else:
        return
    note(
        f"these circuits run on Braket's local simulator but not on its devices, as {what}; "
        f"for a device {advice}"
    )
