"""Pieces that the messages about bad input share."""

import difflib
import inspect
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from numbers import Number

from qcp.common.text import printable
from qcp.errors import InputError, QcpWarning

_DISTRIBUTION = "quantum-change-point"
# Our own modules, and those whose decorators stand between our functions and their caller.
_NOT_THE_USER = ("qcp.", "contextlib", "functools")
_subjects: ContextVar[str] = ContextVar("subjects", default="")


def shortened(text: str, width: int = 60) -> str:
    """`text` on one line of at most `width` characters, with nothing that steers a terminal."""
    line = " ".join(text.strip()[: 8 * width].split())
    line = "".join(c if c.isprintable() else "?" for c in line)
    return line if len(line) <= width else line[: width - 3] + "..."


def shown(value: object) -> str:
    """How a message quotes a user's value."""
    if isinstance(value, str):
        return f"'{shortened(value)}'"
    if isinstance(value, int) and value.bit_length() > 200:
        return "a number of over 60 digits"
    if value is None or isinstance(value, Number):
        return str(value)
    return f"a value of type {type(value).__name__}"


def require(value: object, kind: type, name: str, expected: str | None = None) -> None:
    """Refuse an argument of another type. Without `expected`, the type is one of qcp's own."""
    if not isinstance(value, kind):
        expected = expected or f"a qcp.{kind.__name__}"
        raise InputError(f"{name}: expected {expected}, got {shown(value)}")


def missing_extra(what: str, package: str) -> InputError:
    """The refusal for want of an optional package. Its advice holds however qcp was installed."""
    from importlib import metadata

    # The requirement with its lowest version, as qcp declares it, if qcp's metadata can be found.
    wanted = package
    with suppress(metadata.PackageNotFoundError):
        listed = (line.partition(";")[0] for line in metadata.requires(_DISTRIBUTION) or ())
        wanted = next((line.strip() for line in listed if line.startswith(f"{package}>")), package)
    return InputError(f'{what} the package {package}; install it with: pip install "{wanted}"')


def sized(shape: tuple[int, ...]) -> str:
    """An array's shape in words."""
    if len(shape) < 2:
        return f"a list of {shape[0]:,} numbers" if shape and shape[0] != 1 else "a single number"
    return f"a {'×'.join(map(str, shape))} {'matrix' if len(shape) == 2 else 'array'}"


def suggestion(word: str, known: Iterable[str], otherwise: str = "") -> str:
    """The end of a message: the known word that is closest to `word`, if one is close."""
    close = difflib.get_close_matches(word.lower()[:60], list(known), n=1)
    return f"; did you mean '{close[0]}'?" if close else otherwise


@contextmanager
def about(subject: str) -> Iterator[None]:
    """Start every `InputError` and `note` from inside with `subject`."""
    token = _subjects.set(f"{_subjects.get()}{subject}: ")
    try:
        yield
    except InputError as error:
        raise InputError(f"{subject}: {error}") from None
    finally:
        _subjects.reset(token)


@contextmanager
def refusing(problem: str) -> Iterator[None]:
    """Turn whatever another library raises on bad input into an `InputError`."""
    try:
        yield
    except (InputError, QcpWarning):
        raise
    except BaseException as error:
        # A Rust panic in Qiskit is no Exception, and its class cannot be imported.
        if not isinstance(error, Exception) and type(error).__name__ != "PanicException":
            raise
        reason = shortened(str(error).strip("\"'"), 160) or type(error).__name__
        raise InputError(f"{problem} ({reason})") from None


def note(message: str) -> None:
    """Warn of a caveat, at the line of the user's own code."""
    # Walk up the stack to the first frame that is not qcp's.
    level, frame = 1, inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").startswith(_NOT_THE_USER):
        level, frame = level + 1, frame.f_back
    warnings.warn(printable(_subjects.get() + message), QcpWarning, stacklevel=level)
