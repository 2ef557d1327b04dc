"""A validated quantum channel."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from qiskit import QuantumCircuit

from qcp.channels.kraus import trace_defect
from qcp.channels.limits import check_size
from qcp.channels.rank import smallest_weight
from qcp.channels.tolerances import RANK_TOLERANCE, TRACE_TOLERANCE
from qcp.common.arrays import Array
from qcp.common.messages import refusing, shown, sized
from qcp.errors import InputError

_ADVICE = "pass the operators to Problem instead, which cleans them up or says what is wrong"


@dataclass(frozen=True, eq=False)
class Channel:
    """The map ρ ↦ Σ K ρ K†, as `Problem` holds it. Qubit 0 is the lowest bit of an index.

    You rarely make one: ``Problem`` turns gates, matrices, files and text into channels, and
    repairs their rounding. A ``Channel`` takes its operators exactly as they are, and is immutable.

    Args:
        kraus: The Kraus operators K, of shape (rank, output dimension, input dimension). They must
            be linearly independent, with Σ K†K = I to 1e-12. A source has input dimension 1. They
            are kept as a read-only complex array.
        label: What to call the channel in a report.
        circuit: The user's own gates, if the channel is unitary and came as gates. Slots hold
            these, so that a device runs the gate under test and not an equivalent of it.

    Returns:
        A channel that ``Problem`` takes as it is. The arguments are its attributes.

    Raises:
        InputError: If the operators have another shape, are not trace preserving, are linearly
            dependent or are over the size limit, or if the label is not text.

    Example:
        >>> import qcp
        >>> decay = qcp.Channel([[[1, 0], [0, 0.8]], [[0, 0.6], [0, 0]]], "decay")
        >>> decay.kraus.shape, decay.is_unitary
        ((2, 2, 2), False)
        >>> problem = qcp.Problem("repeat(sx, 4)", decay, steps=3)
        >>> problem.before.circuit.count_ops()["sx"], problem.after.label
        (4, 'decay')
    """

    kraus: Array = field(repr=False)
    label: str
    circuit: QuantumCircuit | None = field(default=None, repr=False)
    # Where weights come from that may be numerical error; see tiny_weights.py.
    _origin: object = field(default=None, repr=False, kw_only=True)

    def __post_init__(self) -> None:
        with refusing("a Channel holds an array of Kraus operators"):
            kraus = np.asarray(self.kraus)
            if kraus.ndim != 3 or kraus.size == 0:
                raise InputError(f"a Channel cannot hold {sized(kraus.shape)}; {_ADVICE}")
            check_size(*kraus.shape)
            kraus = np.array(kraus, dtype=complex, order="C")
        # No entry of a channel exceeds 1. Testing that first keeps NaN and overflow out of Σ K†K.
        is_bounded = np.all(np.abs(kraus) < 2)
        if not is_bounded or np.abs(trace_defect(kraus)).max() > TRACE_TOLERANCE:
            raise InputError(f"a Channel must be trace preserving to machine precision; {_ADVICE}")
        if smallest_weight(kraus) < RANK_TOLERANCE / 2:
            raise InputError(f"a Channel's operators must be linearly independent; {_ADVICE}")
        if not isinstance(self.label, str):
            raise InputError(f"a Channel's label is text, got {shown(self.label)}")
        kraus.setflags(write=False)
        object.__setattr__(self, "kraus", kraus)

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Pickling forgets that an array was read-only.
        state["kraus"].setflags(write=False)
        self.__dict__.update(state)

    @property
    def input_dimension(self) -> int:
        """The number of levels that go in; 1 for a source."""
        return int(self.kraus.shape[2])

    @property
    def output_dimension(self) -> int:
        """The number of levels that come out."""
        return int(self.kraus.shape[1])

    @property
    def is_unitary(self) -> bool:
        """Whether there is one Kraus operator, and it is square."""
        return len(self.kraus) == 1 and self.input_dimension == self.output_dimension
