"""The syntax tree of an OpenQASM 3 program, from the reference parser."""

import contextlib
import io
from typing import Any, NoReturn

from antlr4 import BailErrorStrategy, CommonTokenStream, InputStream, PredictionMode
from antlr4.error.ErrorListener import ErrorListener
from openqasm3 import ast, parser

from qcp.common.messages import refusing, shown
from qcp.errors import InputError

# The full parser takes about a second on this many characters.
_LONGEST_RETRIED = 5000


def syntax_tree(text: str) -> ast.Program:
    # ANTLR prints its complaints as well as raising them.
    with refusing("is not valid OpenQASM 3"), contextlib.redirect_stderr(io.StringIO()):
        try:
            return _parse_quickly(text)
        except AttributeError:  # a release of the parser with other internals
            pass
        except Exception as error:
            if len(text) > _LONGEST_RETRIED:
                _refuse(error)
        try:
            return parser.parse(text)
        except parser.QASM3ParsingError as error:
            _refuse(error)


def _parse_quickly(text: str) -> ast.Program:
    """In ANTLR's SLL mode, which is many times faster and gives the same tree or an error."""
    generated: Any = parser
    lexer = generated.qasm3Lexer(InputStream(text))
    lexer.addErrorListener(_Strict())
    reader = generated.qasm3Parser(CommonTokenStream(lexer))
    reader._errHandler = BailErrorStrategy()
    reader._interp.predictionMode = PredictionMode.SLL
    return parser.QASMNodeVisitor().visitProgram(reader.program())


class _Strict(ErrorListener):
    """Without this, the lexer skips a character that it does not know."""

    def syntaxError(self, _: Any, symbol: Any, line: int, column: int, msg: str, e: Any) -> None:
        raise parser.QASM3ParsingError(f"line {line}: {msg}")


def _refuse(error: Exception) -> NoReturn:
    for cause in (*error.args, *getattr(error.__cause__, "args", ())):
        if token := getattr(cause, "offendingToken", None):
            raise InputError(
                f"line {token.line} is not valid OpenQASM 3 (at or before {shown(token.text)})"
            )
    raise error
