"""Figures. Each function draws on `ax`, or on a new figure, and returns the axes."""

from qcp.plots.answers import confusion, success
from qcp.plots.limits import bounds
from qcp.plots.one_use import polygon, tradeoff

__all__ = ["bounds", "confusion", "polygon", "success", "tradeoff"]
