"""The rules that turn the bits of one shot into an answer. A new rule joins the union below."""

from qcp.decoding.either import Either, SingleDecoding
from qcp.decoding.first_flag import FirstFlag
from qcp.decoding.last_flag import LastFlag, SettledLastFlag, VetoedLastFlag
from qcp.decoding.likelihood import Likelihood
from qcp.decoding.relabelled import InnerDecoding, Relabelled
from qcp.decoding.rule import KEEP, NO_ANSWER, Decoding
from qcp.decoding.table import Table

# What a stored plan may hold, told apart by `rule`.
AnyDecoding = SingleDecoding | Either

__all__ = [
    "KEEP",
    "NO_ANSWER",
    "AnyDecoding",
    "Decoding",
    "Either",
    "FirstFlag",
    "InnerDecoding",
    "LastFlag",
    "Likelihood",
    "Relabelled",
    "SettledLastFlag",
    "SingleDecoding",
    "Table",
    "VetoedLastFlag",
]
