"""Find a user's file, read it within a size limit, and decode its text."""

import codecs
import os
import re
import stat
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO

from qcp.channels.limits import MAX_FILE_BYTES
from qcp.common.messages import shortened
from qcp.errors import InputError

# An extension, and perhaps the name of a variable in the file. "np.pi" is a number.
_EXTENSION = re.compile(r"[^.]\.(?!pi$)(?:[A-Za-z]{2}[A-Za-z0-9]{0,6}|m)(?::\w+)?$")
# UTF-32 comes first, since its little-endian mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_INVISIBLE = str.maketrans("\xa0\u202f", "  ", "\ufeff\u200b\u200e\u200f\u2060")
# Text copied from a web page or a notebook can bring its Markdown fence along.
_FENCE = re.compile(r"^```\w* *$", re.MULTILINE)
_LONGEST_PATH = 4096
# Unlike `Path.exists`, this raises on no name, however long or odd.
_exists = os.path.exists
PICKLE_MARKS = (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05")
# Undoes what a word processor makes of quotes and of a minus sign.
PLAIN_QUOTES = str.maketrans({"“": '"', "”": '"', "„": '"', "‘": "'", "’": "'", "−": "-"})


@dataclass(frozen=True)
class Located:
    """Text from a problem file, in which paths start from that file's folder."""

    text: str
    folder: Path


def looks_like_path(text: str) -> bool:
    if len(text) > _LONGEST_PATH or "\n" in text:
        return False
    return bool(_EXTENSION.search(text)) or text.startswith(("./", "../", "/", "~/"))


def locate(name: str, folder: Path) -> Path:
    """The path that `name` means. One written on Windows is found elsewhere too."""
    path = folder / os.path.expanduser(name)  # noqa: PTH111 (Path's raises on an unknown user)
    portable = folder / name.replace("\\", "/")
    return portable if not _exists(path) and _exists(portable) else path


def is_file(name: str, folder: Path) -> bool:
    if not 0 < len(name) <= _LONGEST_PATH or not name.isprintable():
        return False
    path = locate(name, folder)
    return _exists(path) and not path.is_dir()


@contextmanager
def opened(path: Path) -> Iterator[IO[bytes]]:
    """A file or a pipe. Whatever keeps it from being read becomes an `InputError`."""
    try:
        mode = path.stat().st_mode
        if not stat.S_ISREG(mode) and not stat.S_ISFIFO(mode):
            raise InputError(f"is a {'folder' if path.is_dir() else 'device'}; expected a file")
        file = path.open("rb")
    except FileNotFoundError:
        where = "" if path.is_absolute() else f" (looked for {_in_full(path)})"
        raise InputError(f"no such file{where}") from None
    except InputError:
        raise
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or "not a valid path"
        raise InputError(f"cannot be read ({reason})") from None
    try:
        with file:
            yield file
    except OSError as error:
        raise InputError(f"cannot be read ({error.strerror})") from None


def read_bytes(path: Path, limit: int = MAX_FILE_BYTES) -> bytes:
    """The content of a file or a pipe."""
    with opened(path) as file:
        size = os.fstat(file.fileno()).st_size
        data = file.read(limit + 1) if size <= limit else b""
    if max(size, len(data)) > limit:
        raise InputError(
            f"the file is over the limit of {limit // 10**6} MB; save only what is needed in it"
        )
    if not data:
        raise InputError("the file is empty")
    return data


def decode(data: bytes) -> str:
    """Text in UTF-8, UTF-16, UTF-32 or a Windows code page, with plain line ends and spaces."""
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    if encoding is None and b"\0" in data[:200]:
        # UTF-16 without a mark: an ASCII character has its zero byte first if it is big-endian.
        encoding = "utf-16-be" if data[:200:2].count(0) > data[1:200:2].count(0) else "utf-16-le"
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        # A file that breaks its own encoding is refused below, as binary.
        # Digits are the same in every code page; another's letters can only spoil a title.
        text = "\0" if encoding else data.decode("cp1252", errors="replace")
    # DOS programs end a file with this character.
    text = text.rstrip("\x1a")
    if re.search(r"[\x00-\x08]", text[:10_000]):
        raise InputError("is neither text nor a binary format that qcp reads, or is cut short")
    if not text.isascii():
        text = text.translate(_INVISIBLE)
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    return _FENCE.sub("", text) if "```" in text else text


def _in_full(path: Path) -> str:
    try:
        return shortened(str(path.absolute()), 200)
    except OSError:
        return shortened(str(path), 200)
