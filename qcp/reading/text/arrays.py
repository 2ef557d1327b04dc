"""Arrays written as text: tell the numbers from the words around them, and find their notation."""

import re
from itertools import islice

import numpy as np

from qcp.channels.limits import check_entries, check_qubits
from qcp.common.arrays import Array
from qcp.common.messages import refusing, shown
from qcp.errors import InputError
from qcp.reading.formats.variables import StoredArray
from qcp.reading.text.arithmetic import is_arithmetic_word, plain_signs
from qcp.reading.text.brackets import OPENING, parse_brackets
from qcp.reading.text.cells import MISSING
from qcp.reading.text.table import parse_table

# A % after a number is a percentage. Elsewhere it starts a MATLAB comment.
_COMMENT = re.compile(r"(?:#(?![A-Z/0]+[!?]|N/A)|//|%(?<![0-9.]%)(?<![0-9] %)|% *[A-Za-z]).*")
_BLOCK_COMMENT = re.compile(r"\(\*[^*]{0,2000}\*\)")
_ASSIGNMENT = re.compile(r"\s*(?:Out\[\d+\]|[^\W\d][\w.]*)\s*[=:]\s*")
# Calls that only wrap an array. Others, such as diag or transpose, would change it.
_CALL = re.compile(
    r"\b(?:\w+\.)?(?:array|asarray|[mM]atrix|tensor|Qobj|Operator|Statevector|DensityMatrix|Kraus"
    r"|Choi|SuperOp|PTM|Chi|Stinespring)\(\s*(?=\[|[\w.]+\()"
)
_OPTION = re.compile(r",\s*\w+\s*=\s*(?:\([^()]*\)|\[[\d,\s\[\]]*\](?=\s*\))|[\w.'\":]+)")
_CALL_END = re.compile(r"(?<=\])\s*(?:,\s*[\w.]*\s*)?\)")
_QUTIP_HEADING = re.compile(r"Quantum object:.*\s+Qobj data =")
_STABILIZERS = re.compile(r"\s*StabilizerState\(\[((?:\s*'[+-][IXYZ]+',?)+)\s*\]\)\s*")
_WORD = re.compile(r"(?<![\w.])[^\W\d_]\w*")
_STARTS_WITH_NUMBER = re.compile(r"[\s\"'(+-]*[0-9.]+(?:[eE][+-]?[0-9]+)?[^\s,;]*\s*(?:[,;\t]|$)")
_FILLER = re.compile(r"[\s,;|\"=_*-]*")
_LINE = re.compile(r"\s*(.*)\n?")
_MOST_TITLE_LINES = 20
_LONGEST_LINE = 1000


def parse_array(text: str, limit: int, *, vector: bool = False) -> StoredArray:
    """The numbers in a text, at most `limit` of them. `vector` says that one list is expected.

    >>> stored = parse_array("Y = [0, -i; i, 0]", 4)
    >>> stored.title, stored.array.imag.tolist()
    ('Y =', [[0.0, -1.0], [1.0, 0.0]])
    """
    for separator in ",;\t\n":
        check_entries(text.count(separator) // 2, limit)
    if stabilizers := _STABILIZERS.fullmatch(text):
        return StoredArray(_stabilizer_state(re.findall("[+-][IXYZ]+", stabilizers[1])))
    written = text = plain_signs(text)
    if "(*" in text:
        text = _BLOCK_COMMENT.sub(lambda found: "\n" * found[0].count("\n"), text)
    if any(mark in text for mark in ("#", "%", "//")):
        text = _COMMENT.sub("", text)
    start, header = _skip_titles(text)
    body, skipped = text[start:], text.count("\n", 0, start)
    # The lines above the numbers as they were written, since a comment can be a title too.
    words = [*written.split("\n", skipped)[:skipped], text[:start].rpartition("\n")[2]]
    words += _comments(written)
    layout = "pairs"
    if _CALL.match(body.lstrip()) or OPENING.search(body.partition("\n")[0]):
        body, wrappers = _unwrapped(body)
        words += wrappers
        # What a library printed, or several arrays in a list, never ends in [re, im] pairs.
        layout = "fixed" if len(wrappers) > 1 else "pairs"
        array = parse_brackets(body, limit, vector)
    else:
        try:
            array = parse_table(body, skipped + 1, header, limit, vector)
        except InputError:
            _refuse_blocks(body, skipped + 1)
            raise
    check_entries(array.size, limit)
    title = " ".join(dict.fromkeys(word[:_LONGEST_LINE] for word in words)).strip()
    return StoredArray(array.astype(np.complex128), layout=layout, title=title)


def _comments(text: str) -> list[str]:
    """The first few comments, which may stand beside the numbers or below them."""
    if not any(mark in text for mark in ("#", "%", "//")):
        return []
    return [found[0] for found in islice(_COMMENT.finditer(text), _MOST_TITLE_LINES)]


def _skip_titles(text: str) -> tuple[int, tuple[int, str]]:
    """Where the numbers start, after any titles and a `name =`; and the last title, numbered."""
    position, titles = 0, [(0, "")]
    while position < len(text) and len(titles) <= _MOST_TITLE_LINES:
        found = _LINE.match(text, position)
        assert found is not None
        line, start = found[1][:_LONGEST_LINE], found.start(1)
        if name := _ASSIGNMENT.match(line):
            rest = line[name.end() :]
            if _CALL.match(rest) or (OPENING.search(rest) and not _is_title(rest)):
                return start + name.end(), titles[0]
        if not _FILLER.fullmatch(line) or len(found[1]) > len(line):
            if _CALL.match(line) or not (name or _is_title(line)):
                return text.rfind("\n", 0, start) + 1, titles[-1]
            titles.append((text.count("\n", 0, start) + 1, line))
        position = found.end()
    if len(titles) == 1:
        raise InputError("holds no numbers")
    raise InputError(
        f"expected rows of numbers without labels, got only lines such as {shown(titles[-1][1])}"
    )


def _is_title(line: str) -> bool:
    """A line with words of its own, unless it starts as a row does and only has a typo in it."""
    words = _WORD.findall(_CALL.sub("", line))
    words = [word for word in words if word.lower() not in ("nan", "inf", "np")]
    if line.startswith(("[", "{")) or all(is_arithmetic_word(word) for word in words):
        return False
    return not (_STARTS_WITH_NUMBER.match(line) or MISSING.match(line.lstrip('"')))


def _unwrapped(body: str) -> tuple[str, list[str]]:
    """The brackets without the calls, options and headings around them, and what was taken off."""
    wrappers: list[str] = []

    def take(found: re.Match[str]) -> str:
        wrappers.append(found[0])
        return ""

    body = _CALL.sub(take, _QUTIP_HEADING.sub(take, body) if "Qobj" in body else body)
    unclosed = sum("Qobj data" not in wrapper for wrapper in wrappers)
    if "=" in body:
        body = _OPTION.sub(take, body)
    if unclosed and ";" not in body:
        # In Python, only brackets end a row.
        body = re.sub(r",\s*\n", ", ", body)
    while unclosed:
        body, closed = _CALL_END.subn("", body, count=unclosed)
        if not closed:
            raise InputError(f"expected ')' after the array, got {shown(body.rpartition(']')[2])}")
        unclosed -= closed
    return body, wrappers


def _refuse_blocks(table: str, first_line: int) -> None:
    """Refuse rows of numbers that go on under another title, as in a file of a whole gate set."""
    lines = [(n, line.strip()) for n, line in enumerate(table.split("\n")[:5000], first_line)]
    rows = [(n, line) for n, line in lines if not _FILLER.fullmatch(line)]
    titles = [(n, line) for n, line in rows if re.fullmatch(r"[^\W\d][\w ]*[:=][\w ]*", line)]
    if titles and titles[0] != rows[-1]:
        raise InputError(
            f"holds several blocks of numbers (line {titles[0][0]}, {shown(titles[0][1])}, starts"
            " another); give one gate's block with its title, in a file of its own"
        )


def _stabilizer_state(labels: list[str]) -> Array:
    from qiskit.quantum_info import StabilizerState, Statevector

    check_qubits(len(labels[0]) - 1)
    with refusing("the stabilizers do not single out one state"):
        return Statevector(StabilizerState.from_stabilizer_list(labels).clifford.to_circuit()).data
