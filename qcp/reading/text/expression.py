"""Channel expressions, such as "cz then id ^ amplitude_damping(0.1)".

sequence = product {"then" product}
product  = term {("^" | "⊗") term}
term     = name ["(" numbers ")"] | form "(" file or matrix ")" | file | ket | "(" sequence ")"
         | "repeat" "(" sequence "," number ")" | "nearest" "(" sequence ["," "rank" "=" number] ")"
"""

import re
from dataclasses import replace
from functools import partial
from pathlib import Path

from qcp.channels.channel import Channel
from qcp.channels.combine import beside, followed, repeated
from qcp.channels.limits import (
    MAX_ENTRIES,
    MAX_EXPRESSION_CHARACTERS,
    MAX_EXPRESSION_TERMS,
    MAX_REPEATS,
)
from qcp.channels.nearest import of_rank
from qcp.channels.tiny_weights import combined
from qcp.common.messages import about, shortened, shown
from qcp.common.numbers import whole_number
from qcp.errors import InputError
from qcp.reading.formats.disk import is_file, looks_like_path
from qcp.reading.formats.load import file_channel
from qcp.reading.formats.stored import Marks, stored_channel
from qcp.reading.text.arithmetic import Scanner, read_real
from qcp.reading.text.arrays import parse_array
from qcp.reading.text.brackets import OPENING
from qcp.reading.text.names import (
    WRAPPERS,
    Arguments,
    canonical_name,
    delay,
    ket,
    named_channel,
    unknown_name,
)

_THEN = re.compile(r"then\b", re.IGNORECASE)
_JOINED = re.compile(r"\sthen\s|[\^⊗]", re.IGNORECASE)
_NAME = re.compile(r"[A-Za-z]\w*(?:(?:\s+|-)(?!then\b)[A-Za-z]\w*)*", re.IGNORECASE)
_KEYWORD = re.compile(r"([A-Za-z]\w*)\s*=")
_KET = re.compile(r"\|([^|>⟩〉]*)[>⟩〉]")
_QUOTED = re.compile(r"\"([^\"]*)\"|'([^']*)'")
# A comma is part of a file's name only if the extension is still to come.
_UNQUOTED = re.compile(r"(?:[^\s()^⊗|\[\]{},]|,(?=[\w,-]*\.[A-Za-z]))+")
_FILE_NAME = re.compile(r"[A-Za-z_][\w/\\-]*")
_IN_FOLDER = re.compile(r"[A-Za-z_][\w-]*[/\\][\w/\\-]+")
_DIMENSION = re.compile(r",\s*([0-9]+)\s*$")
_RANK = re.compile(r",\s*rank\s*=\s*\(?([^,()]*)\)?$", re.IGNORECASE)
_FORM = re.compile(r"([A-Za-z_ ]+)\(")


def parse_channel(text: str, folder: Path, marks: Marks) -> Channel:
    """The channel of an expression, a matrix or a file's name, which is relative to `folder`."""
    text = text.strip()
    if len(text) > MAX_EXPRESSION_CHARACTERS:
        raise InputError(
            f"the text is over the limit of {MAX_EXPRESSION_CHARACTERS:,} characters; save the"
            " matrix or circuit in a file and give its name"
        )
    # A file that happens to be called x must not stand in for the gate.
    if canonical_name(text) is None and is_file(text, folder):
        return file_channel(text, folder, marks)
    if (looks_like_path(text) or _IN_FOLDER.fullmatch(text)) and not _JOINED.search(text):
        return file_channel(text, folder, marks)
    if _is_bare_matrix(text):
        return _matrix_channel(text, marks)
    parser = _Parser(text, folder, marks)
    channel = parser.sequence()
    parser.scanner.finish("'then', '^' or nothing more")
    return replace(channel, label=shortened(text, 200))


def _is_bare_matrix(text: str) -> bool:
    """Whether the whole text is one matrix, and not an expression with a matrix in it."""
    marked = any(canonical_name(name) in WRAPPERS for name in _FORM.findall(text.partition("[")[0]))
    named = (name := _NAME.match(text)) and canonical_name(name[0]) not in (None, "id")
    chained = re.search(r"\bthen\b|⊗|[\]}]\s*\^|\^\s*[\[{]", text, re.IGNORECASE)
    return bool(OPENING.search(text)) and not (marked or chained or (named and "=" not in text))


def _matrix_channel(text: str, marks: Marks) -> Channel:
    return stored_channel(parse_array(text, MAX_ENTRIES), marks, "MATRIX")


class _Parser:
    """A recursive-descent parser, with a method for each rule of the grammar above."""

    def __init__(self, text: str, folder: Path, marks: Marks) -> None:
        self.scanner = Scanner(text)
        self.folder = folder
        self.marks = marks
        self.terms = 0

    def sequence(self) -> Channel:
        channel = self._product()
        while self.scanner.match(_THEN):
            channel = combined(followed, channel, self._product())
        return channel

    def _product(self) -> Channel:
        channel = self._term()
        while self.scanner.take("^", "⊗"):
            channel = combined(beside, channel, self._term())
        return channel

    def _term(self) -> Channel:
        scanner = self.scanner
        self.terms += 1
        if self.terms > MAX_EXPRESSION_TERMS:
            raise InputError(
                f"the expression has over {MAX_EXPRESSION_TERMS} terms; give an OpenQASM file"
            )
        if scanner.take("("):
            with scanner.nested():
                channel = self.sequence()
            scanner.expect(")")
            return channel
        if scanner.sees("[", "{"):
            start = scanner.position
            scanner.position += 1
            self._enclosed()
            return _matrix_channel(scanner.original[start : scanner.position], self.marks)
        if found := scanner.match(_KET):
            return ket(found[1])
        if found := scanner.match(_QUOTED):
            return file_channel(
                scanner.original[found.start() + 1 : found.end() - 1], self.folder, self.marks
            )
        if (found := scanner.peek(_UNQUOTED)) and looks_like_path(found[0]):
            scanner.position = found.end()
            return file_channel(
                scanner.original[found.start() : found.end()], self.folder, self.marks
            )
        return self._named_term()

    def _named_term(self) -> Channel:
        """A term that starts with a name: a gate, noise, a train, a delay, a ket or a form."""
        scanner = self.scanner
        if not (found := scanner.match(_NAME)):
            raise scanner.error("a gate, a noise channel, a matrix or a file")
        name = canonical_name(found[0])
        if name is None:
            if all(canonical_name(word) for word in found[0].split()):
                raise InputError(f"join the gates in {shown(found[0])} with 'then' or '^'")
            raise unknown_name(found[0])
        if name == "repeat":
            return self._train()
        if name == "delay":
            if not scanner.take("(", "["):
                raise scanner.error("a time in brackets, as in delay(1us),")
            return delay(self._enclosed().strip())
        if name == "ket" or name in WRAPPERS:
            scanner.expect("(")
            inside = self._enclosed().strip()
            if name == "nearest":
                return self._nearest(inside)
            return ket(inside.replace("−", "-")) if name == "ket" else self._marked(name, inside)
        return named_channel(name, self._arguments(), found[0])

    def _train(self) -> Channel:
        """The rest of repeat(sequence, times)."""
        scanner = self.scanner
        scanner.expect("(")
        with scanner.nested():
            channel = self.sequence()
        if not scanner.take(","):
            raise scanner.error("a comma and the number of times, as in repeat(sx, 50),")
        scanner.match(_KEYWORD)
        with about("repeat"):
            times = whole_number(read_real(scanner), "the number of times", 1, MAX_REPEATS)
            if not scanner.take(")"):
                raise scanner.error("')' after one number, without a thousands separator,")
            return combined(partial(repeated, times=times), channel)

    def _arguments(self) -> Arguments:
        """The numbers in the brackets after a name, if there are any."""
        arguments: Arguments = []
        closing = {"(": ")", "[": "]"}.get(self.scanner.take("(", "[") or "")
        if closing and not self.scanner.take(closing):
            while not arguments or self.scanner.take(","):
                keyword = self.scanner.match(_KEYWORD)
                arguments.append((keyword[1].lower() if keyword else None, read_real(self.scanner)))
            self.scanner.expect(closing)
        elif self.scanner.sees(*"0123456789.π"):
            raise self.scanner.error("brackets around the number")
        return arguments

    def _enclosed(self) -> str:
        """The text up to the bracket that closes the one just read."""
        scanner, depth = self.scanner, 1
        start = scanner.position
        for bracket in re.finditer(r"[()\[\]{}]", scanner.text[start:]):
            depth += 1 if bracket[0] in "([{" else -1
            if depth == 0:
                scanner.position = start + bracket.end()
                return scanner.original[start : scanner.position - 1]
        raise InputError(f"a bracket is not closed in {shown(scanner.original)}")

    def _nearest(self, inside: str) -> Channel:
        if self.marks.nearest:
            raise InputError("nearest(...) stands inside another; one is enough")
        rank = None
        if found := _RANK.search(inside):
            rank, inside = whole_number(found[1], "rank", 1), inside[: found.start()]
        channel = parse_channel(inside, self.folder, Marks(nearest=True, rank=rank))
        return of_rank(channel, rank)

    def _marked(self, form: str, inside: str) -> Channel:
        """The channel of form(inside), such as choi(FILE, 2), for a file or a matrix inside."""
        inputs = None
        if form == "choi" and (dimension := _DIMENSION.search(inside)):
            inputs = whole_number(dimension[1], "input dimension", 1)
            inside = inside[: dimension.start()].strip()
        marks = replace(self.marks, form=form, inputs=inputs)
        if _QUOTED.fullmatch(inside):
            return file_channel(inside[1:-1], self.folder, marks)
        if looks_like_path(inside) or is_file(inside, self.folder) or _FILE_NAME.fullmatch(inside):
            return file_channel(inside, self.folder, marks)
        return _matrix_channel(inside, marks)
