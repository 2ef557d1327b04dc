"""The two bounds between which the optimum lies, and the check that they are in order."""

from dataclasses import dataclass, field, replace

from qcp.common.messages import note
from qcp.errors import NumericalError
from qcp.theory.criteria import Criterion

# Each bound is this close to its true value, on the safe side.
ACCURACY = 1e-6
# A small optimum is known only if the bounds also agree to this share of it.
_RELATIVE_ACCURACY = 1e-3
# Both bounds are sums over up to a million uses, so rounding alone can cross them by this much.
_SUMMATION_ERROR = 1e-10
# Two bounds are far apart if their gap is above this share of the upper one.
_WIDE_GAP = 0.05
# A later tester has to gain this share, or be the first that can be built, to be the one named.
_CLEAR_GAIN = 1e-9
# A solver's optimum is rough if its error is above this share of it.
_ROUGH_OPTIMUM = 0.01

EQUAL_CHANNELS = "before and after are the same channel, so no change can be detected."
TRY_TIGHT = "These are the paper's bounds; qcp bounds --tight (tight=True in Python) narrows them."
LOOSE_BOUNDS = (
    "These bounds can be far from the optimum; qcp bounds --tight (tight=True in Python) tries"
    " better ones."
)
# Advice on narrowing the bounds, which is of no use once the optimum is known.
_HINTS = TRY_TIGHT, LOOSE_BOUNDS

DesignArguments = dict[str, str | int | float]


@dataclass(frozen=True)
class Bounds:
    """What the best tester achieves: its success averaged over the prior, or at worst for minimax.

    Attributes:
        lower: A success that some tester attains.
        upper: A success that no tester exceeds.
        optimum: The best success, or None if it is only known to lie between the two.
        criterion: "unambiguous", "min-error" or "max-wrong".
        overlap: For two unitaries, the paper's t; otherwise None.
        gap: The duality gap, if the optimum came from a solver.
        notes: Sentences that explain a surprising result.
        max_wrong: Under "max-wrong", the budget of wrong answers; otherwise None.
        within: The window: an answer at most this many uses from the change point is a success.
        lower_method: What gave the lower bound, such as "relay tester".
        upper_method: What gave the upper bound, such as "Theorem 1". The manual's page on noisy
            channels explains every name.
        lower_design: The keywords with which `design(problem, **lower_design)` builds a tester that
            has the success `lower`. None if qcp has no circuit for it, as for an endless sequence,
            and for a variational tester that was trained for a device.

    Example:
        >>> import qcp
        >>> found = qcp.bounds(qcp.Problem("id", "amplitude_damping(0.9)", steps=3))
        >>> round(found.lower, 5), round(found.upper, 5), found.optimum
        (0.36464, 0.39281, None)
        >>> found.lower_design
        {'kind': 'local'}
    """

    lower: float
    upper: float
    optimum: float | None
    criterion: str = "unambiguous"
    overlap: float | None = None
    gap: float | None = None
    notes: tuple[str, ...] = ()
    max_wrong: float | None = None
    within: int = 0
    lower_method: str = ""
    upper_method: str = ""
    lower_design: DesignArguments | None = field(default=None, hash=False)


def resolution(value: float) -> float:
    """How close two numbers near `value` have to be to count as one."""
    return min(ACCURACY, _RELATIVE_ACCURACY * value)


def checked_bounds(
    lower: float,
    upper: float,
    criterion: Criterion,
    *,
    overlap: float | None = None,
    notes: tuple[str, ...] = (),
    methods: tuple[str, str] = ("", ""),
) -> Bounds:
    """`Bounds` from an attained success and a proven limit. Where they meet, that is the optimum.

    Raises:
        NumericalError: If they cross by more than rounding, since one of them is then wrong.
    """
    found = Bounds(
        lower,
        upper,
        None,
        criterion.name,
        overlap=overlap,
        notes=notes,
        max_wrong=criterion.max_wrong,
        within=criterion.within,
        lower_method=methods[0],
        upper_method=methods[1],
    )
    return _checked(found)


def with_lower(
    found: Bounds, success: float, method: str, design: DesignArguments | None = None
) -> Bounds:
    """The bounds, with the `success` of one more tester as the lower one if it is higher."""
    gain, rounding = success - found.lower, _CLEAR_GAIN * found.lower
    is_first_circuit = design is not None and found.lower_design is None
    if gain > rounding or (is_first_circuit and gain >= -rounding):
        found = replace(found, lower_method=method, lower_design=design)
    return found if gain <= 0 else _checked(replace(found, lower=success))


def with_upper(found: Bounds, limit: float, method: str) -> Bounds:
    """The bounds, with one more `limit` as the upper one if it is lower."""
    if limit >= found.upper:
        return found
    return _checked(replace(found, upper=limit, upper_method=method))


def with_optimum(found: Bounds, value: float, gap: float, error: float) -> Bounds:
    """The bounds with a solver's optimum, which is known to within `error`.

    The true optimum is between the bounds, so a value that close to one of them is moved to it.

    Raises:
        NumericalError: If it is further outside.
    """
    optimum = min(max(value, found.lower), found.upper)
    if not abs(value - optimum) <= error + resolution(optimum) + _SUMMATION_ERROR:
        raise NumericalError(
            f"the solver's optimum {value:.7g} is outside the proven bounds {found.lower:.7g} and"
            f" {found.upper:.7g} by more than its error {error:.1e}; use the bounds"
        )
    if found.optimum is None and error > _ROUGH_OPTIMUM * optimum:
        note(f"the solver's error {error:.1e} is large beside its optimum {optimum:.1e}")
    return _solved(replace(found, gap=gap), optimum)


def with_hint(found: Bounds) -> Bounds:
    """The bounds with a note that points to the tight ones, if they leave the optimum wide open."""
    is_wide = found.optimum is None and found.upper - found.lower > _WIDE_GAP * found.upper
    if not is_wide or found.overlap is not None:
        return found
    methods = found.lower_method, found.upper_method
    are_the_papers = found.criterion == "unambiguous" and methods == ("local tester", "Theorem 1")
    return replace(found, notes=(*found.notes, TRY_TIGHT if are_the_papers else LOOSE_BOUNDS))


def _checked(found: Bounds) -> Bounds:
    lower, upper = float(found.lower), float(found.upper)
    if not -_SUMMATION_ERROR <= lower <= upper + _SUMMATION_ERROR or lower > 1 + _SUMMATION_ERROR:
        raise NumericalError(
            f"the lower bound {lower:.12g} and the upper bound {upper:.12g} are not in order"
            " between 0 and 1, so one of them is wrong; please report these channels"
        )
    # What is left to remove is rounding, and the excess of an upper bound over certainty.
    upper = min(max(upper, 0.0), 1.0)
    lower = min(max(lower, 0.0), upper)
    found = replace(found, lower=lower, upper=upper)
    return _solved(found, lower) if upper - lower <= resolution(upper) else found


def _solved(found: Bounds, optimum: float) -> Bounds:
    notes = tuple(each for each in found.notes if each not in _HINTS)
    return replace(found, optimum=optimum, notes=notes)
