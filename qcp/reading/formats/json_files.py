"""JSON, read so that nothing in it is lost unnoticed."""

import json
import re
from dataclasses import replace
from functools import partial
from typing import Any

from qcp.channels.limits import check_entries
from qcp.common.messages import shortened, shown
from qcp.errors import InputError
from qcp.reading.formats.disk import PLAIN_QUOTES
from qcp.reading.formats.variables import PART_NAMES, StoredArray, choose, joined
from qcp.reading.objects import numeric_array

# A string, a whole number as a key, or what JSON lacks: a comment, a trailing comma, and the names
# of types with which Python prints a dictionary, such as Counter(...) and np.int64(...).
_TOKEN = re.compile(
    r"""(?P<text>"(?:[^"\\\n]|\\.)*+"?)|'(?P<quoted>[^'"\n]*+)'"""
    r"|(?<![\w.])(?P<key>[0-9]++)(?=\)?\s*+:)|//.*|,(?=\s*+[\]}])|\)"
    r"|\b(?:Counter|OrderedDict|array|np\.(?:str_|u?int\d+|float\d+))\(|defaultdict\(<[^<>]*>,"
)
_COMMENT = re.compile(r"(?<!:)//.{0,1000}")
_TITLES = re.compile(r"(?:[^\[\]{}\n]*+\n){1,20}")


def parse_json(text: str) -> Any:
    """JSON, also under a title, with comments, trailing commas, or as Python prints it."""
    try:
        try:
            return json.loads(text, object_pairs_hook=_without_repeats)
        except json.JSONDecodeError:
            return json.loads(_mended(text), object_pairs_hook=_without_repeats)
    except json.JSONDecodeError as error:
        # Quote from 30 characters before the error, or from the start of a shorter line.
        start = error.pos + 1 - min(error.colno, 30)
        line = error.doc[start : start + 200]
        raise InputError(
            f"line {error.lineno} is not valid JSON ({error.msg.lower()}, near"
            f" {shown(line.partition(chr(10))[0])})"
        ) from None
    except InputError:
        raise
    except (RecursionError, ValueError):
        raise InputError("is JSON with lists nested too deep or a number too long") from None


def read_json(text: str, wanted: str | None, limit: int) -> StoredArray:
    """Nested lists, or an object that names them. Entries are numbers, text, or parts by name."""
    check_entries(text.count(",") // 2, limit)
    stored = _chosen(parse_json(text), wanted, limit)
    heading = re.split(r"[\[{]", text[:2000], maxsplit=1)[0]
    comments = _COMMENT.findall(text[:100_000])[:20]
    return replace(stored, title=" ".join([stored.title, heading, *comments]).strip())


def _chosen(content: object, wanted: str | None, limit: int) -> StoredArray:
    if not isinstance(content, dict) or _is_parts(content):
        if wanted is not None:
            raise InputError(f"holds one array without a name, so leave out ':{wanted}'")
        return _stored(content, limit)
    variables = {
        name: partial(_stored, value, limit)
        for name, value in content.items()
        if isinstance(value, list) or _is_parts(value)
    }
    stored = choose(variables, wanted, limit)
    # Text beside the only array describes it, as in {"type": "PTM", "data": [...]}.
    remarks = [value for value in content.values() if isinstance(value, str)]
    if len(variables) == 1:
        return replace(stored, title=" ".join([stored.title, *remarks]))
    return stored


def _mended(text: str) -> str:
    """Almost-JSON made strict, with its line numbers kept."""
    text = text.translate(PLAIN_QUOTES)
    if titles := _TITLES.match(text):
        text = "\n" * titles[0].count("\n") + text[titles.end() :]
    return _TOKEN.sub(_as_json, text)


def _as_json(token: re.Match[str]) -> str:
    """A match of `_TOKEN` as JSON: a string in double quotes, or nothing for what JSON lacks."""
    if token.lastgroup in ("quoted", "key"):
        return f'"{token[token.lastgroup]}"'
    return token["text"] or ""


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    result: dict[str, Any] = {}
    for key, value in pairs:
        if key in result:
            raise InputError(f"the key {shown(key)} appears twice in one object; merge the two")
        result[key] = value
    return result


def _is_parts(value: object) -> bool:
    """Whether `value` is an object of a real and an imaginary part."""
    return isinstance(value, dict) and len(value) == 2 and set(map(str.lower, value)) in PART_NAMES


def _stored(value: object, limit: int) -> StoredArray:
    return StoredArray(numeric_array(_resolved(value, limit, 0), limit))


def _resolved(value: Any, limit: int, depth: int) -> Any:
    """Nested lists, with each object of two parts made a complex number or array."""
    if depth > 5:
        raise InputError("the lists are nested deeper than a list of matrices")
    if isinstance(value, list):
        if set(map(type, value)) <= {int, float, str}:
            return value
        return [_resolved(item, limit, depth + 1) for item in value]
    if _is_parts(value):
        imaginary, real = (
            numeric_array(_resolved(value[part], limit, depth + 1), limit)
            for part in sorted(value, key=str.lower)
        )
        return joined(real, imaginary)
    if value is None or isinstance(value, bool | dict):
        raise InputError(
            'expected a number, text such as "0.5+0.5i" or {"re": 0.5, "im": 0.5}, got'
            f" {shortened(json.dumps(value))}"
        )
    return value
