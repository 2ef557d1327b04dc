"""Putting an export in place: whole or not at all, and never over someone else's files."""

import hashlib
import os
import secrets
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from qcp.common.files import check_output
from qcp.common.messages import note
from qcp.errors import InputError
from qcp.exports.manifest import MANIFEST_NAME, read_manifest

_STAGE = ".qcp-"


def checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def check_folder(folder: Path, names: Iterable[str]) -> list[str]:
    """Refuse a folder in which files of these names would cost the user something.

    Returns:
        The circuits of an earlier export there. They are unchanged, and so may be replaced.
    """
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file, and an export needs a folder; choose another name")
    earlier = _earlier_checksums(folder)
    check_output(folder / MANIFEST_NAME, "a manifest", lambda _: bool(earlier))
    for name in dict.fromkeys((*earlier, *names)):
        path = folder / name
        if os.path.lexists(path) and not (
            path.is_file() and checksum(path.read_bytes()) == earlier.get(name)
        ):
            why = (
                "was changed since it was exported" if name in earlier else "is not from an export"
            )
            raise InputError(f"{path} {why}, and would be lost; move it, or choose another folder")
    return list(earlier)


@contextmanager
def staged(folder: Path) -> Iterator[Path]:
    """A hidden folder to write in. Its files move to `folder` if the block ends without error."""
    home = folder.resolve()
    inside = home if home.exists() else home.parent
    inside.mkdir(parents=True, exist_ok=True)
    stage = inside / f"{_STAGE}{secrets.token_hex(6)}.tmp"
    try:
        stage.mkdir()
        yield stage
        if home.exists():
            _replace_files(stage, folder)
        else:
            stage.rename(home)
    finally:
        shutil.rmtree(stage, ignore_errors=True)


def _replace_files(stage: Path, folder: Path) -> None:
    """In this order, each circuit in the folder belongs at every moment to the manifest there."""
    names = [path.name for path in stage.iterdir() if path.name != MANIFEST_NAME]
    earlier, manifest = check_folder(folder, names), folder / MANIFEST_NAME
    others = {path.name for path in folder.iterdir() if not path.name.startswith(".")}
    others -= {*earlier, MANIFEST_NAME}
    old, new = _earlier_checksums(folder), _earlier_checksums(stage)
    for name in earlier:
        (folder / name).unlink(missing_ok=True)
    (stage / MANIFEST_NAME).replace(manifest)
    for name in names:
        (stage / name).replace(folder / name)
    if others and any(new.get(name) != value for name, value in old.items()):
        note(
            f"{folder} held other circuits, which are now replaced; if {min(others)} or another "
            "file there has counts from them, those do not belong to the new manifest"
        )


def _earlier_checksums(folder: Path) -> dict[str, str]:
    try:
        return dict(read_manifest(folder / MANIFEST_NAME).checksums)
    except InputError:
        return {}
