"""The rotation angles of the online tester, in closed form: docs/theory/gates.md.

A cycle is one use with the gates around it. Between cycles the probe holds Rx(−h)|0⟩ if nothing has
changed yet, and Rx(h)|0⟩ if a change went unnoticed, with cos²h = q. Here q is the probability of
"inconclusive" at the next change point, and t = cos θ is the overlap of the two gates. The
functions take the exponents ℓ = −log q of two neighbouring change points, and subtract no nearly
equal numbers except exponents.
"""

import math
from typing import NamedTuple

import numpy as np

from qcp.common.arrays import Array
from qcp.theory.unitary.any_prior import exponent_limit
from qcp.theory.unitary.spectrum import overlap

# A cycle counts as having q q′ = t² if its exponents miss −log t² by less than this share, which is
# rounding. The square root would turn that into an angle of 3e-8.
_SLACK_TOLERANCE = 1e-15


class CycleAngles(NamedTuple):
    """The Ry angles of a cycle with two entangling gates, in the order of the gates."""

    probe_in: Array
    flag_in: Array
    probe_turn: Array
    flag_out: Array
    probe_out: Array


def memory_angle(exponent: Array) -> Array:
    """h, half the angle between the probe's two states on the Bloch sphere: cos²h = exp(−ℓ)."""
    return np.arctan2(_sine(exponent), np.exp(-exponent / 2))


def probe_latitude(theta: float, this: Array, following: Array) -> Array:
    """The angle ϑ at which Ry(ϑ)|0⟩ gives `before` and `after` the overlap √(q q′)."""
    if theta == math.pi / 2:
        return np.full(np.shape(this), math.pi / 2)
    return np.arctan2(_sine(this + following), _excess(theta, this + following))


def cycle_angles(theta: float, this: Array, following: Array) -> CycleAngles:
    """The angles of every cycle after the first, in the symbols of docs/theory/gates.md.

    `this` and `following` hold −log q and −log q′ for each cycle.
    """
    kappa, sigma = _excess(theta, following), _excess(theta, this + following)
    a = np.arctan2(_sine(following), kappa)
    omega = np.arctan2(kappa, overlap(theta))
    latitude = np.arctan2(np.exp(-following / 2) * _sine(this), sigma)
    b = np.arctan2(
        np.sin(a / 2) * np.cos((theta + omega) / 2), np.cos(a / 2) * np.cos((theta - omega) / 2)
    )
    tau = np.arctan2(np.sin(2 * b) * np.cos(latitude), np.cos(2 * b)) / 2

    nu = np.exp(0.5j * latitude)
    big_p = np.cos(b) * nu + np.sin(b) / nu
    big_q = np.cos(b) * nu - np.sin(b) / nu
    difference = np.angle(np.cos(tau) * big_p - np.sin(tau) * big_q)
    total = np.angle(np.cos(tau) * big_q + np.sin(tau) * big_p)
    return CycleAngles(
        probe_in=midpoint(latitude, omega),
        flag_in=a,
        probe_turn=-(total + difference),
        flag_out=difference - total - math.pi / 2,
        probe_out=2 * tau,
    )


def midpoint(latitude: Array, spread: Array | float) -> Array:
    """The polar angle of the point midway between Rz(±spread) Ry(latitude)|0⟩."""
    return np.arctan2(np.sin(latitude) * np.cos(spread), np.cos(latitude))


def filter_angle(this: Array, following: Array) -> Array:
    """The angle x of the first cycle's filter Ry(x), CZ, Ry(−x)."""
    return np.arctan2(_sine(this), -np.exp(-this / 2) * _sine(following))


def tilt_for(theta: float, turn: Array) -> Array:
    """The angle ϑ between its axis and a state, at which a use turns that state by only `turn`."""
    spare = np.sqrt(np.maximum(np.sin(theta - turn) * np.sin(theta + turn), 0))
    return np.arctan2(np.sin(turn) * math.cos(theta), spare)


def _sine(exponent: Array) -> Array:
    """√(1 − q)."""
    return np.sqrt(-np.expm1(-exponent))


def _excess(theta: float, exponent: Array) -> Array:
    """√(q − t²)."""
    limit = exponent_limit(theta)
    slack = limit - exponent
    return np.exp(-exponent / 2) * _sine(np.where(slack > _SLACK_TOLERANCE * limit, slack, 0))
