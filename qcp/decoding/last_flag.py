"""The decodings whose answer is the last raised flag: one machine under three stored names."""

from dataclasses import dataclass
from typing import ClassVar, Literal, NamedTuple

from qcp.decoding.rule import KEEP, NO_ANSWER, Decoding


class _Batch(NamedTuple):
    """The machine's state.

    Attributes:
        all_ones: Whether all readings of the present flag so far were 1.
        has_flag: Whether the present batch has had a raised flag.
        settled: Whether a batch had none, so that only the veto is still to be read.
    """

    all_ones: bool = True
    has_flag: bool = False
    settled: bool = False


_FRESH, _SETTLED = _Batch(), _Batch(settled=True)


class _LastFlagMachine(Decoding):
    """The answer is the number of the last use whose flag is raised, or 0 if none is.

    Flag n belongs to use n + 1, and is raised if all of its readings are 1. Flag N is read after
    all uses. It means N, unless it is a veto: then any 1 among its readings means inconclusive.

    Attributes:
        window: If given, the flags are taken in batches of this many, up to the first in which
            none is raised. An unchanged device keeps raising flags, so later ones are only noise.
    """

    has_veto: ClassVar[bool] = False
    window: int | None = None

    @property
    def start(self) -> tuple[_Batch, int]:
        return _FRESH, 0

    def step(self, state: _Batch, bit: int, value: int) -> tuple[_Batch | None, int]:
        if self.has_veto and bit >= self.bits - self.reads:
            return _SETTLED, NO_ANSWER if value else KEEP
        if state.settled:
            return state, KEEP
        flag, reading = divmod(bit, self.reads)
        raised = state.all_ones and bool(value)
        if reading < self.reads - 1:
            return _Batch(raised, state.has_flag), KEEP
        steps = self.bits // self.reads - 1
        named = min(flag + 1, steps) if raised else KEEP
        return self._after_flag(flag, has_flag=state.has_flag or raised), named

    def _after_flag(self, flag: int, *, has_flag: bool) -> _Batch | None:
        """The state once all readings of a flag are in, or None if no later bit matters."""
        if self.window is None:
            return _FRESH
        if (flag + 1) % self.window != 0:
            return _Batch(has_flag=has_flag)
        if has_flag:
            return _FRESH
        return _SETTLED if self.has_veto else None

    def fits(self, steps: int) -> bool:
        return (self.window is None or self.window > 0) and self.bits == (steps + 1) * self.reads


@dataclass(frozen=True)
class LastFlag(_LastFlagMachine):
    rule: Literal["last-flag"] = "last-flag"


@dataclass(frozen=True)
class SettledLastFlag(_LastFlagMachine):
    window: int = 1
    rule: Literal["settled-last-flag"] = "settled-last-flag"


@dataclass(frozen=True)
class VetoedLastFlag(_LastFlagMachine):
    has_veto = True
    window: int | None = None
    rule: Literal["vetoed-last-flag"] = "vetoed-last-flag"
