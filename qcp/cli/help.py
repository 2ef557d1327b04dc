"""Help that reads the same under every release of Typer, and hints for flags of other commands."""

from collections.abc import Sequence
from typing import Any

from typer.core import TyperCommand

from qcp.errors import InputError

_NO_DEVICE_WRONG = (
    "only run, export and submit take it. --max-wrong is another limit: it counts the wrong answers"
    " of an ideal device, without those that its noise adds"
)
# For a command and a flag that it lacks, the advice. Typer would suggest the flag that is spelled
# most like it, which in these cases means something else.
_MISTAKEN_FLAGS = {
    ("bounds", "--device-wrong"): _NO_DEVICE_WRONG,
    ("compare", "--device-wrong"): _NO_DEVICE_WRONG,
    ("sweep", "--device-wrong"): _NO_DEVICE_WRONG,
    ("sweep", "--exact"): "for the optimum at every point of a sweep, give --task exact",
}


class PlainCommand(TyperCommand):
    """A command whose arguments are shown by their metavar alone, as in `[SHOTS...]`.

    Left to themselves, some releases add brackets, braces and Python types to a metavar, and others
    escape each `[default: …]` for a markup that qcp does not use.
    """

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        pieces = ["[OPTIONS]"]
        for argument in self._of_type("argument", ctx):
            pieces.append(_name(argument) if argument.required else f"[{_name(argument)}]")
        return pieces

    def format_options(self, ctx: Any, formatter: Any) -> None:
        # Typer 0.20 loses an argument's help under Click 8.5, so it is read where it was written.
        annotations = self.callback.__annotations__
        arguments = [
            (_name(each), annotations[each.name].__metadata__[0].help)
            for each in self._of_type("argument", ctx)
        ]
        records = filter(None, (each.get_help_record(ctx) for each in self._of_type("option", ctx)))
        options = [(flags, text.replace("\\[", "[")) for flags, text in records]
        for title, rows in (("Arguments", arguments), ("Options", options)):
            if rows:
                with formatter.section(title):
                    formatter.write_dl(rows)

    def _of_type(self, wanted: str, ctx: Any) -> list[Any]:
        return [each for each in self.get_params(ctx) if each.param_type_name == wanted]


def refuse_mistaken_flags(typed: Sequence[str]) -> None:
    """Give our own advice on a command line, which starts with the command, if we have any."""
    for word in typed[1:]:
        flag = word.partition("=")[0]
        if advice := _MISTAKEN_FLAGS.get((typed[0], flag)):
            raise InputError(f"{flag}: {advice}")


def _name(argument: Any) -> str:
    name = (argument.metavar or argument.name.upper()).strip("[].")
    return name if argument.nargs == 1 else f"{name}..."
