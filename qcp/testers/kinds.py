"""The table of tester kinds, and the choice among them."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from importlib import import_module
from typing import Any

from qcp.errors import InputError
from qcp.problem.messages import shown
from qcp.problem.problem import Problem
from qcp.testers.needs import UNLIMITED, Abilities, shortfall
from qcp.testers.tester import Tester
from qcp.theory.bounds import bounds
from qcp.theory.criteria import is_unambiguous

# For each kind, the class in the module of that name, and the settings that it takes. The modules
# load on demand, as some bring in a solver.
KINDS = {
    "online": ("OnlineTester", "reads"),
    "deferred": ("DeferredTester",),
    "gram": ("GramTester",),
    "local": ("LocalTester",),
    "sdp": ("SdpTester", "criterion", "solver", "solver_options"),
}


@dataclass(frozen=True)
class Settings:
    """The choices that some kinds take. See `design`."""

    criterion: str = "unambiguous"
    reads: int = 1
    solver: str | None = None
    solver_options: Mapping[str, Any] | None = None


def build(problem: Problem, kind: str, settings: Settings, offered: Abilities) -> Tester:
    """A tester of one kind, or for "auto" the best one, that a device can run."""
    if kind == "auto":
        return _best(problem, settings, offered)
    if kind not in KINDS:
        raise InputError(f"tester: expected auto or one of {', '.join(KINDS)}, got {shown(kind)}")
    tester = _of_kind(problem, kind, settings)
    require_fit(tester, offered)
    return tester


def require_fit(tester: Tester, offered: Abilities) -> None:
    """Refuse a tester that the device cannot run, and name one that it can."""
    if (missing := shortfall(tester.skeleton, offered)) is None:
        return
    try:
        advice = f"use the {_best(tester.problem, Settings(tester.criterion), offered).kind} tester"
    except InputError:
        advice = "no other tester fits either, so try fewer steps or another backend"
    raise InputError(
        f"the {tester.kind} tester needs {missing}, which this backend lacks; {advice}"
    )


def _of_kind(problem: Problem, kind: str, settings: Settings) -> Tester:
    if kind != "sdp" and not is_unambiguous(settings.criterion):
        raise InputError(f"the {kind} tester is unambiguous; for minimum error use the sdp tester")
    if kind != "online" and settings.reads != 1:
        raise InputError("reads: only the online tester reads its flag more than once")
    name, *taken = KINDS[kind]
    constructor = getattr(import_module(f"qcp.testers.{kind}"), name)
    return constructor(problem, **{setting: getattr(settings, setting) for setting in taken})


def _best(problem: Problem, settings: Settings, offered: Abilities) -> Tester:
    reasons = []
    for kind in _ranking(problem, settings.criterion):
        try:
            tester = _of_kind(problem, kind, settings)
        except InputError as error:
            reasons.append(str(error))
            continue
        if (missing := shortfall(tester.skeleton, offered)) is None:
            return tester
        reasons.append(f"{kind} needs {missing}")
    if offered == UNLIMITED:
        raise InputError(reasons[0])
    raise InputError(f"no tester fits this backend: {'; '.join(dict.fromkeys(reasons))}")


def _ranking(problem: Problem, criterion: str) -> Iterator[str]:
    if not is_unambiguous(criterion):
        yield "sdp"
    elif problem.is_unitary:
        yield from ("online", "deferred", "gram")
    else:
        from qcp.testers.sdp import builds_in_seconds

        if not builds_in_seconds(problem, criterion):
            yield "local"
        elif bounds(problem).optimum is None:
            yield from ("sdp", "local")
        else:
            # The bounds meet, so the far smaller local tester is optimal too.
            yield from ("local", "sdp")
