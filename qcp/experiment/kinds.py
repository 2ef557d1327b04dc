"""The table of tester kinds, and the choice among them."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import Any

from qcp.common.messages import shown
from qcp.common.progress import activity
from qcp.devices.abilities import UNLIMITED, Abilities, shortfall
from qcp.errors import InputError
from qcp.problem.problem import Problem
from qcp.testers.local import LocalTester
from qcp.testers.methods.loop import quick_upper
from qcp.testers.methods.table import KINDS as KINDS
from qcp.testers.request import Request
from qcp.testers.tester import Tester
from qcp.testers.unitary.flag_tester import FlagTester
from qcp.testers.unitary.gram import GramTester
from qcp.testers.variational import VariationalTester
from qcp.theory.bounds import Theory, theory_of
from qcp.theory.criteria import Criterion
from qcp.theory.result import resolution
from qcp.theory.solvers.backends import SolverOptionError
from qcp.theory.unitary.within import separate_uses_upper

UNSUITED = "tried only if named"
# Makes a tester of a kind, which is its class. `choosing/making.py` has one that knows a device.
Maker = Callable[[Any, Problem, Request], Tester]


def _for_any_device(kind: Any, problem: Problem, request: Request) -> Tester:
    return kind(problem, request)


def checked_kind(kind: object) -> str:
    """A user's name for a kind, which has to be in `KINDS` or "auto"."""
    if not isinstance(kind, str) or kind not in ("auto", *KINDS):
        raise InputError(f"tester: expected auto or one of {', '.join(KINDS)}, got {shown(kind)}")
    return kind


def build(
    problem: Problem,
    kind: str,
    request: Request,
    abilities: Abilities,
    make: Maker = _for_any_device,
) -> Tester:
    """A tester of one kind, or for "auto" the best one, that a device can run.

    The kind differs from `request.kind` where that is "auto" and the caller has made the choice.
    """
    if kind == "auto":
        return _best(problem, request, abilities)
    if (reason := _refusal(KINDS[kind], request)) is not None:
        raise InputError(f"{reason}; {_what_works(problem, request, abilities)}")
    tester = _built(KINDS[kind], problem, request, make)
    require_fit(tester, abilities)
    return tester


def require_fit(tester: Tester, abilities: Abilities) -> None:
    """Refuse a tester that the device cannot run, and name one that it can."""
    if (missing := shortfall(tester.skeleton, abilities)) is None:
        return
    try:
        other = _best(tester.problem, replace(tester.request.without_sizes(), reads=1), abilities)
        advice = f"use the {other.kind} tester{_without(tester.request)}"
    except InputError:
        advice = "no other tester fits either, so try fewer uses or another backend"
    raise InputError(
        f"the {tester.kind} tester needs {missing}, which this backend lacks; {advice}"
    )


def _what_works(problem: Problem, request: Request, abilities: Abilities) -> str:
    """Advice that names a kind only after building it, so that it cannot be refused in turn."""
    plain = replace(request.without_sizes(), reads=1)
    for other in fitting(problem, KINDS, plain, abilities, {}):
        return f"for {request.criterion.name} use the {other.kind} tester{_without(request)}"
    return "no other tester builds in seconds for this problem either"


def _without(request: Request) -> str:
    """The options of a request that not every kind takes, as the end of a piece of advice."""
    special = [*request.sizes, *(["reads"] if request.reads != 1 else [])]
    return f", without {' and '.join(special)}" if special else ""


def why_unsuited(kind: type[Tester], problem: Problem) -> str:
    """Why `auto` does not try a kind: it would refuse the channels, or else it is only slow."""
    if issubclass(kind, FlagTester) or (kind is GramTester and not problem.is_unitary):
        return f"the {kind.kind} tester does not take these noisy channels"
    return UNSUITED


def _built(kind: Any, problem: Problem, request: Request, make: Maker) -> Tester:
    with activity(f"Building the {kind.kind} tester"):
        return make(kind, problem, request)


def _refusal(kind: type[Tester], request: Request) -> str | None:
    """Why a kind does not take this request, if it does not."""
    if request.criterion.name not in kind.criteria:
        criteria = " or ".join(kind.criteria)
        return f"the {kind.kind} tester needs the criterion {criteria}"
    if request.criterion.within and not kind.takes_within:
        return f"within: the {kind.kind} tester names only the exact use"
    if request.reads != 1 and not kind.repeats_readings:
        others = ", ".join(other.kind for other in KINDS.values() if other.repeats_readings)
        return f"reads: only the {others} tester reads its flag more than once"
    if request.sizes and not kind.takes_memory:
        sizes = " and ".join(request.sizes)
        return f"{sizes}: only the variational tester takes a size for it, not {kind.kind}"
    return None


def fitting(
    problem: Problem,
    kinds: Iterable[str],
    request: Request,
    abilities: Abilities,
    passed_over: dict[str, str],
    *,
    only_suited: bool = True,
    make: Maker = _for_any_device,
) -> Iterator[Tester]:
    """A tester of each of these kinds that can be had. The others' reasons go to `passed_over`.

    A kind that is too large is passed over. A bad solver option or a numerical failure is not.
    To give `memory` or `gates` is to name the kind that takes them, so that is tried even if slow.
    """
    for name in kinds:
        kind = KINDS[name]
        try:
            if (reason := _refusal(kind, request)) is not None:
                raise InputError(reason)
            if only_suited and not request.sizes and not kind.suits(problem, request):
                raise InputError(why_unsuited(kind, problem))
            tester = _built(kind, problem, request, make)
            if (missing := shortfall(tester.skeleton, abilities)) is not None:
                raise InputError(f"{name} needs {missing}")
        except SolverOptionError:
            raise
        except InputError as error:
            passed_over[name] = str(error)
        else:
            yield tester


def _best(problem: Problem, request: Request, abilities: Abilities) -> Tester:
    return improving(problem, request, abilities)[-1]


def improving(
    problem: Problem, request: Request, abilities: Abilities, kinds: Iterable[str] = KINDS
) -> list[Tester]:
    """The first kind that fits, and then each later one that clearly beats those before it."""
    found, passed_over = list[Tester](), dict[str, str]()
    # Held, so that the kinds share what is known of the problem.
    theory = theory_of(problem)
    for name in kinds:
        if not (kind := KINDS[name]).takes(request.criterion):
            continue
        gain = kind.least_gain_for(request) if kind is VariationalTester else kind.least_gain
        if found and _cannot_be_beaten(found[-1], kind, theory, gain):
            continue
        for tester in fitting(problem, [name], request, abilities, passed_over):
            if not found or _gains(tester.success, found[-1], gain):
                found.append(tester)
    if not found:
        raise InputError(_why_none(problem, passed_over, request, abilities))
    return found


def _why_none(
    problem: Problem, passed_over: dict[str, str], request: Request, abilities: Abilities
) -> str:
    """Why `auto` found no tester, given its reason for passing over each kind."""
    if request.sizes:
        # The other kinds all refuse a size, which says less than why its own kind failed.
        if (reason := _refusal(VariationalTester, request)) is None:
            return passed_over[VariationalTester.kind]
        return f"{reason}; {_what_works(problem, request, abilities)}"
    untried = ", ".join(name for name, why in passed_over.items() if why == UNSUITED)
    tried = (why for name, why in passed_over.items() if why != why_unsuited(KINDS[name], problem))
    if not (reasons := list(dict.fromkeys(tried))):
        return f"no tester for this problem builds in seconds; name one of {untried}"
    if abilities == UNLIMITED:
        return reasons[0]
    others = f"; these are {UNSUITED}: {untried}" if untried else ""
    return f"no tester fits this backend: {'; '.join(reasons)}{others}"


def ceiling(kind: type[Tester], problem: Problem, criterion: Criterion) -> float:
    """A success that a kind cannot exceed. It is 1 but for `local` where its search is slow."""
    if kind is not LocalTester or criterion.never_wrong or not criterion.within:
        return 1.0
    theory = theory_of(problem)
    angle = theory.half_angle if problem.is_unitary else theory.may_be_wrong.angle
    return separate_uses_upper(angle, problem.prior, criterion)


def _cannot_be_beaten(tester: Tester, kind: type[Tester], theory: Theory, share: float) -> bool:
    """Whether a kind is not tried, or cannot have a success that is higher by this share.

    The upper bound for all testers comes last, because it can take seconds.
    """
    problem, request = theory.problem, tester.request
    if tester.optimal or math.isinf(share) or not (request.sizes or kind.suits(problem, request)):
        return True
    if not _gains(ceiling(kind, problem, request.criterion), tester, share):
        return True
    return not _gains(quick_upper(problem, request.criterion), tester, share)


def _gains(success: float, over: Tester, share: float) -> bool:
    return success > over.success * (1 + share) + resolution(success)
