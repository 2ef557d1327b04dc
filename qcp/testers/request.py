"""What a user asked of a tester, as one value that the tester keeps."""

from dataclasses import asdict, dataclass, field, replace
from typing import Any, Literal, get_args

from qcp.common.messages import shown
from qcp.errors import InputError
from qcp.theory.criteria import UNAMBIGUOUS, Criterion
from qcp.theory.solvers.backends import Solver

# Past a few readings, the flag decays faster than readout errors average out.
MAX_READS = 5
# Far more entangling gates between two readings than a device survives.
MAX_GATES = 1000

# What a slot holds of a noisy channel: its bare gate, or the channel with its noise built.
Play = Literal["gate", "channel"]


def checked_play(play: object) -> str:
    if not isinstance(play, str) or play not in ("auto", *get_args(Play)):
        raise InputError(f"play: expected auto, gate or channel, got {shown(play)}")
    return play


@dataclass(frozen=True)
class Request:
    """All that a user asked for besides the problem. `checked_request` makes one from arguments.

    Attributes:
        criterion: What the tester is judged by. Under `device_wrong` the user gives only its
            window, and the rest is what the search on the device is trying or has chosen.
        reads: How often a flag is read.
        solver: What solves the exact semidefinite program.
        memory: The qubits that a variational tester keeps besides the device's. None lets qcp
            choose.
        gates: The most entangling gates that a variational tester has between two readings. None
            sets no limit.
        kind: The name of a kind of tester, or "auto".
        tight: Whether the best bounds known are wanted in place of the paper's.
        backend: The name of the device that `qubits` and `device_wrong` refer to.
        qubits: The first physical qubits, the device under test first.
        device_wrong: The limit on wrong answers on that device, with all of its errors counted.
        play: "auto" or a `Play`. A plan stores what came of it, and not this.
        may_share_shots: Whether a coin may choose between two local testers. That needs
            feed-forward and doubles the readings, so it is not done for a noisy device. It follows
            from the backend, and is not stored.
    """

    criterion: Criterion = UNAMBIGUOUS
    reads: int = 1
    solver: Solver = field(default_factory=Solver, compare=False)
    memory: int | None = None
    kind: str = "auto"
    tight: bool = False
    backend: str | None = None
    qubits: tuple[int, ...] | None = None
    device_wrong: float | None = None
    gates: int | None = None
    play: str = field(default="auto", compare=False)
    may_share_shots: bool = field(default=True, compare=False)

    @property
    def automatic(self) -> bool:
        """Whether the kind of tester is left to qcp."""
        return self.kind == "auto"

    @property
    def sizes(self) -> dict[str, int]:
        """Those of `memory` and `gates` that were given. Only the variational tester takes them."""
        sizes = {"memory": self.memory, "gates": self.gates}
        return {name: size for name, size in sizes.items() if size is not None}

    def without_sizes(self) -> "Request":
        """The request for a kind that takes neither `memory` nor `gates`."""
        return replace(self, memory=None, gates=None)

    def on(self, backend: str) -> "Request":
        """What holds on this backend: qubits and a limit that were meant for another do not."""
        if backend == self.backend:
            return self
        return replace(self, backend=backend, qubits=None, device_wrong=None)

    def to_dict(self) -> dict[str, Any]:
        """The fields by name, with the three parts of the criterion in its place."""
        criterion = asdict(self.criterion)
        return vars(self) | {"criterion": criterion.pop("name")} | criterion
