"""The format `qcp-certificate`, an .npz without pickles: docs/theory/marginal.md#the-file."""

import io
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from qcp.common.files import as_path, check_output, write_atomically
from qcp.errors import InputError
from qcp.problem.problem import Problem
from qcp.theory.certificate.proof import Proof

FORMAT, VERSION = "qcp-certificate", 1


def certificate_path(value: object) -> Path:
    """The path that a user gave, unless it cannot be written or holds something else."""
    path = as_path(value, "certificate")
    if path.suffix.lower() != ".npz":
        raise InputError(f"certificate: expected a name that ends in .npz, got {path}")
    check_output(path, "a certificate", _is_ours)
    return path


def save_proof(path: Path, problem: Problem, proof: Proof, *, is_endless: bool) -> None:
    """Write the problem and the proof. The file pairs matrices by tr W G, so each is transposed."""
    criterion, uses = proof.shapes[0].criterion, proof.shapes[0].uses
    entries: dict[str, Any] = {
        "format": FORMAT,
        "version": VERSION,
        "before": problem.before.kraus,
        "after": problem.after.kraus,
        "steps": "endless" if is_endless else problem.steps,
        "prior": problem.prior if np.ptp(problem.prior) else "uniform",
        "criterion": criterion.name,
        "within": criterion.within,
        "uses": uses,
    }
    if criterion.has_budget:
        entries |= {"max_wrong": criterion.wrong_allowed, "penalty": max(proof.penalty, 0.0)}
    if problem.minimax:
        parts = sorted(proof.parts, key=lambda part: part.kind)
        rewards = np.concatenate([part.rewards[part.weights > 0] for part in parts])
        entries |= {"prior": "minimax", "rewards": rewards.clip(0)}
    if proof.multipliers:
        answers = sorted(proof.multipliers, key=lambda answer: np.inf if answer is None else answer)
        entries["Y"] = np.array([proof.multipliers[answer].T for answer in answers])
    for part in proof.parts:
        # A marginal of all the uses is weighted by the prior itself, so its share goes into W.
        scale = part.share if part.kind == "whole" else 1.0
        entries |= {f"W_{part.kind}_{n}": scale * limit.T for n, limit in enumerate(part.limits)}

    content = io.BytesIO()
    np.savez_compressed(content, **entries)
    try:
        write_atomically(certificate_path(path), content.getvalue())
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error}") from None


def _is_ours(path: Path) -> bool:
    try:
        with path.open("rb") as file, np.lib.npyio.NpzFile(file, allow_pickle=False) as entries:
            return str(entries["format"]) == FORMAT and str(entries["version"]) == str(VERSION)
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile, zlib.error):
        return False
