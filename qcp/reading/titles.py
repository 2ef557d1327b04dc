"""What the words around an array say that it is.

A title is any text that comes with the numbers: a heading, a comment, a variable's name, or the
class and the dimensions that a library prints.
"""

import math
import re
import unicodedata

import numpy as np

from qcp.channels.forms import bare_form
from qcp.common.arrays import Array
from qcp.errors import InputError

# "Unitary" and "state" are missing, since they also occur in titles such as "PTM of the unitary".
_WORDS = {
    "kraus": r"kraus|stinespring",
    "isometry": r"isometry|^operator(?=\()",
    "density": r"density(?: ?matrix|mx)?|rho|ρ",
    "choi": r"choi",
    # QuTiP calls every process 'super', and adds the superrep of those that are no superoperator.
    "superop": r"super ?op(?:erator)?|type ?= ?'?super(?!.*superrep)",
    "ptm": r"ptm|pauli ?transfer(?:matrix)?|liouvillemx|paulimx",
    "chi": r"chi|χ",
}
_REFUSED = {
    r"liouvillevec|paulivec|operator (?:ket|bra)": (
        "is a density matrix that was flattened into a vector; give the matrix itself, as"
        " density(FILE)"
    ),
    r"unitarymxexp": "is pyGSTi's generator H of the gate exp(−iH); give the gate's own matrix",
    r"superrep ?= ?'?(?:chi|pauli)": (
        "is in QuTiP's Pauli basis, which has the other sign of Y; give QuTiP's to_super() of it"
    ),
}
# What QuTiP prints above an operator, and what pyGSTi writes above a unitary.
_GATE = r"type ?= ?'?oper|unitarymx"
# Words that cannot mean a process: the names of a gate's matrix, and of arrays and their types.
_PLAIN_WORDS = re.compile(
    r"u|unitary|np|numpy|torch|sympy|arr|array|asarray|matrix|tensor|dtype|complex|float|out|ans"
)
_QISKIT_DIMENSIONS = r"{}put_dims=\(([0-9, ]{{1,100}})\)"
_QUTIP_INPUTS = r"dims ?= ?\[\[\[([0-9, ]{1,100})\]"


def titled_array(array: Array, title: str) -> Array:
    """The array with a bra made a ket, and a Stinespring isometry cut into Kraus operators."""
    for words, message in _REFUSED.items():
        if _says(title, words):
            raise InputError(message)
    if _says(title, "bra") and not _says(title, "ket") and bare_form(array) == "state":
        return array.conj()
    if _says(title, "stinespring") and array.ndim == 2:
        outputs = _dimension(title, _QISKIT_DIMENSIONS.format("out")) or array.shape[1]
        if len(array) % outputs == 0:
            return np.swapaxes(array.reshape(outputs, -1, array.shape[1]), 0, 1)
    return array


def titled_inputs(title: str) -> int | None:
    """The input dimension, if Qiskit or QuTiP printed it."""
    return _dimension(title, _QISKIT_DIMENSIONS.format("in")) or _dimension(title, _QUTIP_INPUTS)


def titled_forms(title: str) -> list[str]:
    """The forms that the title names."""
    return [form for form, words in _WORDS.items() if _says(title, words)]


def is_unknown_title(title: str) -> bool:
    """Whether a title that names no form has words that may yet mean one."""
    words = re.findall(r"[^\W\d_]+", title.lower())
    return not _says(title, _GATE) and not all(map(_PLAIN_WORDS.fullmatch, words))


def _says(title: str, words: str) -> bool:
    plain = re.sub(r"[\s_-]+", " ", unicodedata.normalize("NFKC", title).strip().lower())
    return bool(re.search(rf"(?<![^\W\d])(?:{words})(?![^\W\d])", plain))


def _dimension(title: str, pattern: str) -> int | None:
    found = re.search(pattern, title)
    return math.prod(map(int, re.findall("[0-9]+", found[1]))) if found else None
