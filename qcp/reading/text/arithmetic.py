"""Arithmetic such as 2π/3, 120deg or exp(i*pi/4), parsed and never handed to Python."""

import cmath
import math
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from qcp.channels.limits import MAX_NESTING
from qcp.common.messages import shown, suggestion
from qcp.errors import InputError

_PLAIN = {code: chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)}  # full-width characters
_PLAIN |= {ord(sign): plain for sign, plain in zip("−–‐‑×·⋅∗÷", "----****/", strict=True)}
_SPACE = re.compile(r"\s*")
_NUMBER = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:(?:[eE]|\*\^)[+-]?[0-9]+)?")
_WORD = re.compile(r"(?:np\.|numpy\.|math\.)?([A-Za-z]+)|([π°%])|\\\[(Pi)\]")
_EXPONENTIAL = re.compile(r"[eE]\s*(\^|\*\*)")
_DEGREE = math.pi / 180
_UNITS = {"deg": _DEGREE, "degree": _DEGREE, "degrees": _DEGREE, "°": _DEGREE, "%": 0.01}
_UNITS |= {"rad": 1.0, "mrad": 1e-3}
_CONSTANTS: dict[str, complex] = {"pi": math.pi, "π": math.pi, "tau": math.tau, "e": math.e}
_CONSTANTS |= dict.fromkeys(("i", "j", "im"), 1j)
_FUNCTIONS: dict[str, Callable[[complex], complex]] = {
    "sqrt": cmath.sqrt,
    "exp": cmath.exp,
    "log": cmath.log,
    "ln": cmath.log,
    "sin": cmath.sin,
    "cos": cmath.cos,
    "tan": cmath.tan,
    "asin": cmath.asin,
    "acos": cmath.acos,
    "atan": cmath.atan,
    "arcsin": cmath.asin,
    "arccos": cmath.acos,
    "arctan": cmath.atan,
}


def plain_signs(text: str) -> str:
    """`text` with typographic minus, times and division signs made ASCII, at the same length."""
    return text if text.isascii() else text.translate(_PLAIN)


class Scanner:
    """A position in a text. Every method skips the white space before what it reads."""

    def __init__(self, text: str) -> None:
        self.original = text
        self.text = plain_signs(text)
        self.position = 0
        self._depth = 0

    def peek(self, pattern: re.Pattern[str]) -> re.Match[str] | None:
        self._skip_space()
        return pattern.match(self.text, self.position)

    def match(self, pattern: re.Pattern[str]) -> re.Match[str] | None:
        if found := self.peek(pattern):
            self.position = found.end()
        return found

    def sees(self, *symbols: str) -> bool:
        self._skip_space()
        return self.text.startswith(symbols, self.position)

    def take(self, *symbols: str) -> str | None:
        for symbol in symbols:
            if self.sees(symbol):
                self.position += len(symbol)
                return symbol
        return None

    def expect(self, symbol: str) -> None:
        if not self.take(symbol):
            raise self.error(f"'{symbol}'")

    def finish(self, expected: str) -> None:
        self._skip_space()
        if self.position < len(self.text):
            raise self.error(expected)

    def error(self, expected: str) -> InputError:
        rest = self.original[self.position :].strip()
        place = f"at {shown(rest)}" if rest else "at the end"
        whole = "" if rest == self.original.strip() else f" of {shown(self.original)}"
        return InputError(f"expected {expected} {place}{whole}")

    @contextmanager
    def nested(self) -> Iterator[None]:
        self._depth += 1
        if self._depth > MAX_NESTING:
            raise InputError(f"{shown(self.original)} is nested over {MAX_NESTING} deep")
        yield
        self._depth -= 1

    def _skip_space(self) -> None:
        if space := _SPACE.match(self.text, self.position):
            self.position = space.end()


def is_arithmetic_word(word: str) -> bool:
    return any(word.lower() in table for table in (_CONSTANTS, _FUNCTIONS, _UNITS))


def parse_number(text: str) -> complex:
    """The value of a whole text.

    >>> parse_number("1/2 − 3i")
    (0.5-3j)
    """
    scanner = Scanner(text)
    value = read_number(scanner)
    scanner.finish("an operator such as * or +")
    return value


def read_number(scanner: Scanner) -> complex:
    """The finite value of the arithmetic at the scanner's position."""
    try:
        value = _sum(scanner)
    except InputError:
        raise
    except ZeroDivisionError:
        raise InputError(f"{shown(scanner.original)} divides by zero") from None
    except (OverflowError, ValueError):
        value = complex(math.inf)
    if not cmath.isfinite(value):
        raise InputError(f"{shown(scanner.original)} is too large or has no finite value")
    return value


def read_real(scanner: Scanner) -> float:
    value = read_number(scanner)
    if value.imag != 0:
        raise InputError(f"expected a real number in {shown(scanner.original)}, got {value:.4g}")
    return value.real


def _sum(scanner: Scanner) -> complex:
    value = _product(scanner)
    while sign := scanner.take("+", "-"):
        term = _product(scanner)
        value = value + term if sign == "+" else value - term
    return value


def _product(scanner: Scanner) -> complex:
    """Factors that are joined by * or /, or stand side by side as in 2pi or 120deg."""
    value = _signed(scanner)
    divided = False
    while True:
        if operator := scanner.take("*", "/"):
            divided = operator == "/"
            value = value / _signed(scanner) if divided else value * _signed(scanner)
        elif (word := _next_word(scanner)) in _UNITS:
            scanner.match(_WORD)
            value *= _UNITS[word]
        elif word or scanner.sees("(", "√"):
            # 1/2pi is π/2 to some readers and 1/(2π) to others; 1/2j is −i/2 to Python.
            if divided:
                raise scanner.error("* or brackets, to show what the / divides by,")
            # In "1e -5" the e is a broken exponent, not Euler's number.
            if word == "e" and not scanner.peek(_EXPONENTIAL):
                raise scanner.error("an exponent such as e-5, without spaces,")
            value *= _power(scanner)
        else:
            return value


def _signed(scanner: Scanner) -> complex:
    with scanner.nested():
        if sign := scanner.take("+", "-"):
            # 0 − x keeps the imaginary part at +0, so that sqrt(-1) is i.
            return _signed(scanner) if sign == "+" else 0 - _signed(scanner)
        return _power(scanner)


def _power(scanner: Scanner) -> complex:
    base = _atom(scanner)
    if not scanner.take("**", "^"):
        return base
    exponent = _signed(scanner)
    if _next_word(scanner) in _CONSTANTS:
        raise scanner.error("* or brackets, to show where the exponent ends,")
    if base.imag == exponent.imag == 0 and (base.real >= 0 or exponent.real % 1 == 0):
        return complex(base.real**exponent.real)
    return base**exponent


def _atom(scanner: Scanner) -> complex:
    if number := scanner.match(_NUMBER):
        value = float(number[0].replace("*^", "e"))
        if math.isinf(value):
            raise OverflowError
        return complex(value)
    if scanner.take("√"):
        with scanner.nested():
            return cmath.sqrt(_atom(scanner))
    if scanner.take("("):
        return _bracketed(scanner, ")")
    word = _next_word(scanner)
    if not word or word in _UNITS:
        raise scanner.error("a number")
    scanner.match(_WORD)
    if word in _CONSTANTS:
        return complex(_CONSTANTS[word])
    if word not in _FUNCTIONS:
        hint = suggestion(word, [*_CONSTANTS, *_FUNCTIONS, *_UNITS])
        raise InputError(f"{shown(word)} is not a number, constant or function{hint}")
    if opening := scanner.take("(", "["):
        return _FUNCTIONS[word](_bracketed(scanner, ")" if opening == "(" else "]"))
    raise scanner.error(f"'(' after {word}")


def _bracketed(scanner: Scanner, closing: str) -> complex:
    with scanner.nested():
        value = _sum(scanner)
    scanner.expect(closing)
    return value


def _next_word(scanner: Scanner) -> str:
    found = scanner.peek(_WORD)
    return (found[1] or found[2] or found[3]).lower() if found else ""
