"""The user's choices about qubits that wait."""

from dataclasses import dataclass

import numpy as np

from qcp.common.messages import shown
from qcp.common.numbers import is_real
from qcp.errors import InputError


@dataclass(frozen=True)
class Waiting:
    """What happens to a qubit while it waits for others. See docs/reference/devices.md.

    Attributes:
        echo: Whether a long wait has an X pulse in its middle, which cancels a static detuning.
        frame: Whether pulses rotate the qubit, for a long wait, into the basis in which it decays
            least, and back afterwards. This is not the phase frame that a virtual `rz` turns.
        detuning: In Hz, how far every qubit's frequency is off in a simulation. Neither the
            circuits nor the calibrated decoder know of it.
        scheduled: False leaves time out altogether: no delays, no `measure_2`, no echo and no
            frame. Job records that state no choices were begun with such circuits.
        measure_2: Whether a device's shorter mid-circuit measurement is used, if it has one.
    """

    echo: bool = True
    frame: bool = True
    detuning: float = 0.0
    scheduled: bool = True
    measure_2: bool = True

    def __post_init__(self) -> None:
        for name in ("echo", "frame", "scheduled", "measure_2"):
            if not isinstance(value := getattr(self, name), bool | np.bool_):
                raise InputError(f"{name}: expected True or False, got {shown(value)}")
            object.__setattr__(self, name, bool(value))
        hertz: object = self.detuning
        if not is_real(hertz):
            raise InputError(f"detuning: expected a finite number of Hz, got {shown(hertz)}")
        object.__setattr__(self, "detuning", float(hertz))


PROTECTED = Waiting()
UNSCHEDULED = Waiting(echo=False, frame=False, scheduled=False, measure_2=False)
