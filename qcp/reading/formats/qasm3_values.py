"""The value of a constant expression in OpenQASM 3."""

import math
import operator
from collections.abc import Callable, Mapping
from typing import Any

from openqasm3 import ast

from qcp.common.messages import shown
from qcp.errors import InputError

Number = int | float

CONSTANTS: dict[str, Number] = {"pi": math.pi, "π": math.pi, "tau": math.tau, "τ": math.tau}
CONSTANTS |= {"euler": math.e, "ℇ": math.e}
_OPERATORS: dict[str, Callable[[Any, Any], Number]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "%": operator.mod,
    "**": math.pow,
}
_FUNCTIONS: dict[str, Callable[[float], float]] = {
    "sqrt": math.sqrt,
    "exp": math.exp,
    "log": math.log,
    "sin": math.sin,
    "cos": math.cos,
    "tan": math.tan,
    "arcsin": math.asin,
    "arccos": math.acos,
    "arctan": math.atan,
}


def evaluate(node: ast.QASMNode | None, names: Mapping[str, Number]) -> Number:
    try:
        value = _value(node, names)
        if abs(value) < (2**63 if isinstance(value, int) else math.inf):
            return value
    except InputError:
        raise
    except (ArithmeticError, ValueError):
        pass
    raise InputError("an expression is too large or has no finite value")


def evaluate_whole(node: ast.QASMNode | None, names: Mapping[str, Number]) -> int:
    value = evaluate(node, names)
    if value % 1:
        raise InputError(f"expected a whole number, got {value}")
    return int(value)


def evaluate_indices(node: Any, names: Mapping[str, Number]) -> range | list[int]:
    """The members of {1, 2}, of a single index, or of a range, which includes its end."""
    if isinstance(node, ast.DiscreteSet):
        return [evaluate_whole(value, names) for value in node.values]
    if not isinstance(node, ast.RangeDefinition):
        return [evaluate_whole(node, names)]
    step = 1 if node.step is None else evaluate_whole(node.step, names)
    if step == 0 or node.start is None or node.end is None:
        raise InputError("a range needs a start, an end and a step other than 0")
    start, end = evaluate_whole(node.start, names), evaluate_whole(node.end, names)
    return range(start, end + (1 if step > 0 else -1), step)


def _value(node: ast.QASMNode | None, names: Mapping[str, Number]) -> Number:
    if isinstance(node, ast.IntegerLiteral | ast.FloatLiteral):
        return node.value
    if isinstance(node, ast.Identifier):
        if node.name not in names:
            raise InputError(f"{shown(node.name)} has no value")
        return names[node.name]
    if isinstance(node, ast.UnaryExpression) and node.op.name == "-":
        return -evaluate(node.expression, names)
    if isinstance(node, ast.BinaryExpression) and node.op.name in _OPERATORS:
        left, right = evaluate(node.lhs, names), evaluate(node.rhs, names)
        if node.op.name == "/" and isinstance(left, int) and isinstance(right, int):
            if left % right:
                raise InputError(
                    f"{left}/{right} is a division of whole numbers, which OpenQASM 3 rounds;"
                    f" write {left}.0/{right}"
                )
            return left // right
        return _OPERATORS[node.op.name](left, right)
    if isinstance(node, ast.FunctionCall) and node.name.name in _FUNCTIONS and node.arguments:
        (argument,) = node.arguments
        return _FUNCTIONS[node.name.name](evaluate(argument, names))
    raise InputError("expected numbers, constants, + - * / ** and functions such as sqrt")
