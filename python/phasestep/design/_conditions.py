"""Constraints as linear conditions on the coefficients, and the one solver for them."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from .._support import checks
from .._support.types import Complexes, Floats

_MAX_ORDER = 20
_MAX_HARMONICS = 200
# The most by which a solution may miss a condition, against a signal of 2.
_TOLERANCE = 1e-10


class Constraints(NamedTuple):
    harmonics: tuple[float, ...] = ()
    shift_error: int = 0
    drift: int = 0

    @classmethod
    def checked(cls, harmonics: Iterable[float], shift_error: int, drift: int) -> Constraints:
        if isinstance(harmonics, str) or not isinstance(harmonics, Iterable):
            raise TypeError(f"harmonics must list orders, such as (2, 3), not {harmonics!r}")
        orders: list[float] = []
        for order in harmonics:
            if len(orders) == _MAX_HARMONICS:
                raise ValueError(f"harmonics has more than the limit of {_MAX_HARMONICS} orders")
            orders.append(abs(checks.number("an order in harmonics", order)))
        if 1 in orders:
            raise ValueError("harmonics includes 1, which is the signal itself; leave it out")
        return cls(
            tuple(sorted(set(orders))),
            checks.integer("shift_error", shift_error, least=0, most=_MAX_ORDER),
            checks.integer("drift", drift, least=0, most=_MAX_ORDER),
        )

    def __str__(self) -> str:
        orders = ", ".join(f"{order:g}" for order in self.harmonics)
        values = (orders and f"({orders})", self.shift_error, self.drift)
        named = [
            f"{name}={value}" for name, value in zip(self._fields, values, strict=True) if value
        ]
        return ", ".join(named) or "R(0) = R(−1) = 0"


class Conditions(NamedTuple):
    """``Re(rows @ c) = targets``."""

    rows: Complexes
    targets: Floats
    # Rounding in the rows: conditions that differ by less are one condition.
    precision: float


def scan_time(shifts: Floats) -> Floats:
    """The shifts from the middle of the scan, scaled to reach ±1."""
    centred: Floats = shifts - (shifts[0] + shifts[-1]) / 2
    return centred / float(abs(centred).max())


def conditions(
    shifts: Floats,
    constraints: Constraints,
    *,
    signal: Complexes | None = None,
    contrast: Floats | float = 1.0,
) -> Conditions:
    """What ``constraints`` ask of c. ``Σ c·signal`` is made 2; by default that is R(1) = 1."""
    carrier = contrast * np.exp(1j * shifts)
    time = scan_time(shifts)
    signal = carrier if signal is None else signal
    zeros = [np.ones_like(carrier), carrier.conj()]
    zeros += [
        (contrast if k else 1) * np.exp(sign * k * shifts)
        for k in constraints.harmonics
        for sign in (1j, -1j)
    ]
    zeros += [time**k + 0j for k in range(1, constraints.drift + 1)]
    zeros += [time**k * carrier.conj() for k in range(1, constraints.shift_error + 1)]
    # Only the real part of this response turns the phase; the other scales the modulation.
    real_zeros = [time**k * carrier for k in range(1, constraints.shift_error + 1)]
    rows = np.array([signal, 1j * signal, *zeros, *(1j * row for row in zeros), *real_zeros])
    targets = np.zeros(len(rows))
    targets[0] = 2
    largest_angle = max([1.0, *constraints.harmonics]) * abs(shifts).max()
    return Conditions(rows, targets, float(4 * np.finfo(float).eps * (10 + largest_angle)))


def solve(wanted: Conditions, reference: Complexes | None = None) -> Complexes | None:
    """The coefficients of least norm, and so best SNR gain; None if the conditions conflict.

    Given a ``reference``, they are real weights times that reference.
    """
    rows = wanted.rows
    matrix = np.hstack([rows.real, -rows.imag]) if reference is None else (rows * reference).real
    unknowns = np.linalg.lstsq(matrix, wanted.targets, rcond=wanted.precision)[0]
    if reference is None:
        real, imaginary = np.split(unknowns, 2)
        coefficients: Complexes = real + 1j * imaginary
    else:
        coefficients = unknowns * reference
    miss = abs((rows @ coefficients).real - wanted.targets).max()
    # Huge coefficients can meet the conditions by luck of rounding, and miss them on real frames.
    rounding = np.finfo(float).eps * abs(coefficients).sum()
    return coefficients if max(miss, rounding) <= max(_TOLERANCE, 4 * wanted.precision) else None
