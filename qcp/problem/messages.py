"""Pieces that the messages about bad input share."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from qcp.errors import InputError


def shortened(text: str, width: int = 60) -> str:
    """`text` on one line of at most `width` characters, with nothing that steers a terminal."""
    line = " ".join(text[: 8 * width].split())
    line = "".join(c if c.isprintable() else "?" for c in line)
    return line if len(line) <= width else line[: width - 3] + "..."


def shown(value: object) -> str:
    """How a message quotes a user's value."""
    if isinstance(value, str):
        return f"'{shortened(value)}'"
    if isinstance(value, int) and value.bit_length() > 200:
        return "a number of over 60 digits"
    if value is None or isinstance(value, int | float | complex):
        return str(value)
    return f"a value of type {type(value).__name__}"


def suggestion(word: str, known: Iterable[str]) -> str:
    """ "; did you mean ...?" if a known word is close to `word`, and otherwise nothing."""
    close = difflib.get_close_matches(word.lower()[:60], list(known), n=1)
    return f"; did you mean '{close[0]}'?" if close else ""


@contextmanager
def about(subject: str) -> Iterator[None]:
    """Start the message of any `InputError` raised inside with `subject`."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{subject}: {error}") from None
