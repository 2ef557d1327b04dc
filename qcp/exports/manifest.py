"""The manifest of an export: what each file is, and all that is needed to judge its counts."""

import re
from functools import cached_property
from pathlib import Path
from typing import ClassVar, Self

from pydantic import Field, field_validator, model_validator

from qcp.errors import InputError
from qcp.experiment.threshold import threshold
from qcp.exports.readout import Readout
from qcp.records.plan_json import PlanDocument
from qcp.records.problem_json import StoredProblem
from qcp.records.schema import Probabilities, Stored, Whole, expect

MANIFEST_NAME = "manifest.json"
# An export removes the files of the one before it, so a manifest may name no others.
_FILE_NAME = re.compile(r"(change_point_[0-9]{1,9}|template|circuit)\.(qasm|qpy)")


class ExportedFile(Stored):
    """One circuit's file. A template has no change point, nor has one with the user's uses."""

    name: str
    change_point: Whole | None
    sha256: str

    @field_validator("name")
    @classmethod
    def _is_ours(cls, name: str) -> str:
        expect(_FILE_NAME.fullmatch(name), "the name of an exported circuit")
        return name


class Manifest(PlanDocument):
    """What `export` wrote. The plan of a template covers every change point.

    Attributes:
        slot_qubits: The qubits of the device under test, as the files number them.
        readout: The files' classical bits. Before version 5 it is None: a key was the record, in
            one register `c` or in `c0`, `c1`, … of one bit each, and the qubits were not stated.
        confusion: The matrix of `Tester.confusion`, where `locate` could not work it out again.
    """

    FORMAT: ClassVar[str] = "qcp-manifest"

    problem: StoredProblem
    circuit_format: str
    dialect: str
    barriers: bool
    slot_qubits: tuple[Whole, ...]
    readout: Readout | None = None
    confusion: Probabilities | None = None
    entries: list[ExportedFile] = Field(alias="files")

    @cached_property
    def files(self) -> dict[str, int | None]:
        """For each file's name its change point, or None if that is unknown."""
        return {entry.name: entry.change_point for entry in self.entries}

    @cached_property
    def checksums(self) -> dict[str, str]:
        return {entry.name: entry.sha256 for entry in self.entries}

    @property
    def is_template(self) -> bool:
        """Whether the slots are the user's to fill, so that the change point is unknown."""
        return None in self.files.values()

    def threshold(self, decoder: str | None, confidence: float | None) -> float | None:
        """The calibrated decoder's threshold or None, with the export's own as the default."""
        return threshold(decoder, confidence, self.plan.request.criterion, self.confidence)

    @model_validator(mode="after")
    def _covers_plan(self) -> Self:
        listed, points = tuple(self.files.values()), self.plan.change_points
        covered = listed == points or (listed == (None,) and len(points) > self.plan.steps)
        expect(covered, "one file for each change point, or one template", "files")
        fits = self.readout is None or len(self.readout.record) == self.plan.decoding.bits
        expect(fits, "one entry for each bit that the decoding reads", "readout.record")
        shape = (self.plan.steps + 1, self.plan.steps + 2)
        sized = self.confusion is None or self.confusion.shape == shape
        expect(sized, "of the right size", "confusion")
        return self


def file_name(change_point: int | None, steps: int, format: str, *, flat: bool = False) -> str:
    """Names sort in the order of their change points. A `flat` circuit holds the user's uses."""
    if change_point is None:
        stem = "circuit" if flat else "template"
    else:
        stem = f"change_point_{change_point:0{len(str(steps))}}"
    return f"{stem}.{'qpy' if format == 'qpy' else 'qasm'}"


def read_manifest(place: Path) -> Manifest:
    """The manifest in an export's folder, or at its own path."""
    path = place / MANIFEST_NAME if place.is_dir() else place
    if not path.exists():
        raise InputError(f"{path} does not exist; expected a folder that `qcp export` wrote")
    return Manifest.read(path)
