"""The manifest of an exported round: its design, its files, and the meaning of each bit."""

from pathlib import Path
from typing import Any, Self

from qcp.drift.health.design.round import RoundDesign
from qcp.records.document import Document
from qcp.records.schema import Stored

MANIFEST_NAME = "manifest.json"


class ExportedCircuit(Stored):
    """`bits[i]` says what the classical bit i holds, and is None if it is never written."""

    file: str
    bits: list[dict[str, Any] | None]


class RoundManifest(Document):
    """qcp reads only the `design` back. The `circuits` are for whoever runs them."""

    FORMAT = "qcp-round"

    circuits: list[ExportedCircuit]
    design: RoundDesign

    @classmethod
    def of(cls, design: RoundDesign, files: list[Path]) -> Self:
        circuits = [
            ExportedCircuit(file=file.name, bits=[bit and bit._asdict() for bit in meanings])
            for file, meanings in zip(files, design.bit_meanings(), strict=True)
        ]
        return cls(circuits=circuits, design=design)
