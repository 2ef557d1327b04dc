"""Every kind of tester at the sizes that it reaches, around a device with a hidden change."""

import os
import re
import warnings
from functools import cache
from typing import NamedTuple

from qiskit.circuit.library import RYGate, RZGate

import qcp

# The Python of the vendors' clients. Where it is given, the costly round trips run too.
CLIENTS_PYTHON = os.environ.get("QCP_CLIENTS_PYTHON")
# For each number of uses the change point, which is no other's mirror image.
HIDDEN = {3: 1, 12: 4, 70: 41}
# The angle of the change. Quantum memory gains only at a small one, which takes more shots.
_CLEAR, _FAINT = 2.6, 1.8
# Past these sizes gram and sdp take minutes to build.
_LARGEST = {"gram": 12, "sdp": 3}


class Case(NamedTuple):
    kind: str
    steps: int

    def __str__(self):
        return f"{self.kind}-{self.steps}"

    @property
    def hidden(self):
        return HIDDEN[self.steps]

    @property
    def is_for_gates(self):
        """The others get two sources, for which they are small. Their device is a gate on |0⟩."""
        return self.kind in ("online", "deferred", "gram", "sdp")

    @property
    def angle(self):
        return _FAINT if self.kind in ("relay", "variational") else _CLEAR

    @property
    def shots(self):
        """Enough for a conclusive one, or for the tester that may be wrong a clear majority."""
        # Braket's simulator runs this case itself, and takes no seed for readings in mid-circuit.
        if self == ("variational", 3):
            return 48
        return 24 if self.kind == "relay" else 8

    @property
    def uses(self):
        gate = RZGate if self.is_for_gates else RYGate
        return [gate(0.0)] * self.hidden + [gate(self.angle)] * (self.steps - self.hidden)

    def exported(self, folder, format, **settings):
        with warnings.catch_warnings(action="ignore", category=qcp.QcpWarning):
            return qcp.export(_tester(self), folder, format, **settings)[None]

    def filled_template(self, folder, format, dialect="standard"):
        """The text of a template, in which a user has defined the open gates."""
        text = self.exported(folder, format, dialect=dialect, template=True).read_text()
        uses = self.uses

        def defined(found):
            use = uses[int(found[1]) - 1]
            return f"gate use_{found[1]} a0 {{ {use.name}({use.params[0]}) a0; }}"

        text, count = re.subn(r"(?:opaque|gate) use_(\d+) a0(?:;| \{ \})", defined, text)
        assert count == self.steps
        return text


@cache
def _tester(case):
    gates = [case.uses[0].to_matrix(), case.uses[-1].to_matrix()]
    pair = gates if case.is_for_gates else [gate[None, :, :1] for gate in gates]
    problem = qcp.Problem(*pair, case.steps)
    if case.kind != "variational":
        return qcp.design(problem, case.kind)
    return qcp.design(problem, case.kind, criterion="min-error", memory=1)


KINDS = ("online", "deferred", "gram", "local", "relay", "sdp", "variational")
CASES = [Case(kind, n) for kind in KINDS for n in HIDDEN if n <= _LARGEST.get(kind, n)]
