"""The phase-stepping algorithm as a value."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property
from typing import Any, NoReturn, TypeVar, overload

import numpy as np
from numpy.typing import ArrayLike

from . import _checks, _core
from ._angles import wrap
from ._types import Array, Complexes, FilePath, Floats
from ._warnings import DesignWarning, warn

_ArrayT = TypeVar("_ArrayT", bound=Array)

# Phase error in radians, at full visibility, above which leakage gets a warning.
_BAD_LEAKAGE = 0.05


class PSA:
    """A phase-stepping algorithm: ``z = Σ c_n·I_n`` for frames ``I_n = a + b·cos(φ + θ_n)``.

    The coefficients are scaled so that ``|z| = b``; then ``arg z = φ + piston``. A PSA is
    immutable, hashable and picklable, and ``len(psa)`` is its number of frames. Most come from
    ``design``, ``catalog`` or ``calibrate``.

    >>> ps.PSA([0, np.pi / 2, np.pi, 3 * np.pi / 2], [1, -1j, -1, 1j])
    <PSA: 4 frames, steps 90°, SNR gain 4>
    """

    _shifts: Floats
    # For frames of equal brightness.
    _equalised: Complexes
    _flux: Floats
    # Frames that calibration found not to belong. They take no part in any fit.
    _skipped: tuple[int, ...]
    # The relative fringe contrast of each frame, which the coefficients already allow for.
    _contrast: Floats

    def __init__(self, shifts: ArrayLike, coefficients: ArrayLike) -> None:
        theta = _checks.usable_shifts(shifts)
        values = np.asarray(coefficients)
        real, imaginary = (
            _checks.vector("coefficients", part, len(theta)) for part in (values.real, values.imag)
        )
        self._assign(theta, _scaled(theta, real + 1j * imaginary), np.ones(len(theta)), (), None)

    def _assign(
        self,
        shifts: Floats,
        equalised: Complexes,
        flux: Floats,
        skipped: Iterable[int],
        contrast: Floats | None,
    ) -> None:
        vars(self).update(
            _shifts=_frozen(shifts),
            _equalised=_frozen(equalised),
            _flux=_frozen(flux),
            _skipped=tuple(skipped),
            _contrast=_frozen(np.ones(len(shifts)) if contrast is None else contrast),
        )

    @classmethod
    def from_arctan(cls, numerator: ArrayLike, denominator: ArrayLike, shifts: ArrayLike) -> PSA:
        """The formula ``φ = atan2(numerator·I, denominator·I)`` for frames at these shifts.

        The phase is exactly the formula's, so ``piston()`` is not zero if the formula counts its
        shifts from another origin. A formula that returns −φ raises ValueError.

        >>> ps.PSA.from_arctan([0, -1, 0, 1], [1, 0, -1, 0], ps.shifts.linear(4, np.pi / 2))
        <PSA: 4 frames, steps 90°, SNR gain 4>
        """
        theta = _checks.usable_shifts(shifts)
        imaginary = _checks.vector("numerator", numerator, len(theta))
        coefficients = _checks.vector("denominator", denominator, len(theta)) + 1j * imaginary
        signal, conjugate = (abs(coefficients @ np.exp(k * theta)) for k in (1j, -1j))
        if conjugate > 1.001 * signal:
            raise ValueError(
                "this formula has the opposite sign convention: for frames a + b·cos(φ + θ) it "
                "returns −φ. Negate the numerator to get φ, or the shifts to keep its numbers"
            )
        return warn_if_leaky(from_coefficients(theta, coefficients), "check it against the shifts")

    @property
    def shifts(self) -> Floats:
        """The shift θ_n of each frame, in radians."""
        return self._shifts

    @cached_property
    def coefficients(self) -> Complexes:
        """The c_n that multiply the frames as recorded, so with the flux divided out."""
        return _frozen(self._equalised / self._flux)

    @property
    def flux(self) -> Floats:
        """The relative brightness of each frame; ones unless set by ``with_flux``."""
        return self._flux

    def with_flux(self, flux: ArrayLike) -> PSA:
        """This algorithm for frames ``flux[n]·(a + b·cos(φ + θ_n))``, replacing its own flux."""
        factors = _checks.flux_factors(flux, len(self))
        return assemble(self._shifts, self._equalised, factors, self._skipped, self._contrast)

    @overload
    def ftf(self, omega: float) -> complex: ...
    @overload
    def ftf(self, omega: ArrayLike) -> Complexes: ...
    def ftf(self, omega: ArrayLike) -> complex | Complexes:
        """The frequency transfer function ``H(ω) = Σ conj(c_n)·exp(−iωn)``, ω in radians a frame.

        Rising shifts put the pass band at ω > 0. Flux is taken as already corrected.

        >>> abs(ps.catalog.n_step(4).ftf([-np.pi / 2, 0, np.pi / 2])).round(6).tolist()
        [0.0, 0.0, 2.0]
        """
        frequencies = _checks.finite_array("omega", omega)
        return _core.ftf(self._equalised, frequencies.ravel()).reshape(frequencies.shape)[()]

    @overload
    def response(self, harmonic: float, shifts: ArrayLike | None = None) -> complex: ...
    @overload
    def response(self, harmonic: ArrayLike, shifts: ArrayLike | None = None) -> Complexes: ...
    def response(self, harmonic: ArrayLike, shifts: ArrayLike | None = None) -> complex | Complexes:
        """``R(k) = ½·Σ c_n·exp(ikθ_n)``, for any real k or array of them.

        R(0) is background leakage and R(−1) conjugate leakage. ``shifts`` are those that the
        fringes really had, if not this algorithm's. Flux, and any contrast that calibration found,
        are taken as already corrected.
        """
        orders = _checks.finite_array("harmonic", harmonic)
        theta = self._shifts if shifts is None else _checks.radians("shifts", shifts, len(self))
        on_fringes = self._equalised * self._contrast
        values = [
            (on_fringes if k else self._equalised) @ np.exp(1j * k * theta) / 2 for k in orders.flat
        ]
        return np.array(values, dtype=np.complex128).reshape(orders.shape)[()]

    def piston(self, shifts: ArrayLike | None = None) -> float:
        """The constant that is added to every phase: ``arg R(1)``, in radians."""
        return float(np.angle(self.response(1, shifts)))

    def snr_gain(self, shifts: ArrayLike | None = None) -> float:
        """``G = |2R(1)|² / Σ|c_n|²``, at most N for unit flux. Phase noise is ``σ·√(2/G) / b``."""
        return float(abs(2 * self.response(1, shifts)) ** 2 / np.sum(abs(self.coefficients) ** 2))

    def phase_error(
        self, phase: ArrayLike, shifts: ArrayLike | None = None, *, visibility: float = 1.0
    ) -> Floats:
        """True minus estimated phase, in [−π, π], for noise-free fringes with ``b/a = visibility``.

        >>> psa = ps.catalog.n_step(4)
        >>> error = psa.phase_error(np.linspace(0, 2 * np.pi, 100), 1.1 * psa.shifts)
        >>> print(f"{np.ptp(error):.2f} rad from steps that are 10% too long")
        0.16 rad from steps that are 10% too long
        """
        contrast = _checks.positive("visibility", visibility)
        turn = np.exp(1j * _checks.real_array("phase", phase).astype(np.float64))
        conjugate, background, signal = self.response([-1, 0, 1], shifts)
        estimate = 2 * background / contrast + signal * turn + conjugate * turn.conj()
        error: Floats = np.angle(turn * estimate.conj())
        return error

    def save(self, path: FilePath) -> None:
        """Write this algorithm as versioned JSON, atomically. ``load`` restores it bit for bit."""
        from . import _psa_file

        _psa_file.write(path, self._fields())

    @classmethod
    def load(cls, path: FilePath) -> PSA:
        """Read a file written by ``save``. A damaged or newer one raises ValueError."""
        from . import _psa_file

        return assemble(*_psa_file.read(path))

    @cached_property
    def _model(self) -> Floats:
        """The frames that a unit background, cosine and sine give."""
        model = _checks.fringe_basis(self._shifts) * self._flux[:, None]
        model[:, 1:] *= self._contrast[:, None]
        model[list(self._skipped)] = 0
        return model

    @cached_property
    def _weights(self) -> Floats:
        """For each frame, its weight in the real part, imaginary part and background."""
        background = np.linalg.pinv(self._model)[0]
        return np.stack([self.coefficients.real, self.coefficients.imag, background], axis=1)

    def _fields(self) -> tuple[Floats, Complexes, Floats, tuple[int, ...], Floats]:
        return self._shifts, self._equalised, self._flux, self._skipped, self._contrast

    def __len__(self) -> int:
        return len(self._shifts)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, PSA):
            return NotImplemented
        pairs: Any = zip(self._fields(), other._fields(), strict=True)
        return all(np.array_equal(mine, theirs) for mine, theirs in pairs)

    def __hash__(self) -> int:
        return hash(tuple(self._shifts.tolist()))

    def __reduce__(self) -> tuple[Any, ...]:
        return assemble, self._fields()

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError(f"a PSA is immutable, so {name} cannot be set; make a new one")

    def __delattr__(self, name: str) -> NoReturn:
        raise AttributeError(f"a PSA is immutable, so {name} cannot be deleted")

    def __repr__(self) -> str:
        steps = np.degrees(np.diff(self._shifts))
        low, high = f"{steps.min():.4g}°", f"{steps.max():.4g}°"
        parts = [
            f"{len(self)} frames",
            f"steps {low}" if low == high else f"steps {low} to {high}",
            f"SNR gain {self.snr_gain():.4g}",
        ]
        if abs(self.piston()) > 1e-9:
            parts.append(f"piston {self.piston():.4g} rad")
        if (self._flux != 1).any():
            parts.append(f"flux {self._flux.min():.3g} to {self._flux.max():.3g}")
        if (self._contrast != 1).any():
            parts.append(f"contrast {self._contrast.min():.3g} to {self._contrast.max():.3g}")
        if self._skipped:
            parts.append(f"without frames {list(self._skipped)}")
        return f"<PSA: {', '.join(parts)}>"


def assemble(
    shifts: Floats,
    equalised: Complexes,
    flux: Floats,
    skipped: Iterable[int],
    contrast: Floats | None = None,
) -> PSA:
    """A PSA from checked, scaled parts. Pickles name this function, so it must stay."""
    psa = object.__new__(PSA)
    psa._assign(shifts, equalised, flux, skipped, contrast)
    return psa


def from_coefficients(shifts: Floats, coefficients: Complexes) -> PSA:
    """``PSA(shifts, coefficients)`` for shifts that are already checked."""
    return assemble(shifts, _scaled(shifts, coefficients), np.ones(len(shifts)), ())


def from_used_frames(
    shifts: Floats,
    used: list[int],
    coefficients: Complexes,
    flux: Floats,
    contrast: Floats | None = None,
) -> PSA:
    """A PSA with ``coefficients`` at the ``used`` frames, which skips the others."""
    every = np.zeros(len(shifts), np.complex128)
    every[used] = _scaled(shifts[used], coefficients, 1.0 if contrast is None else contrast[used])
    return assemble(shifts, every, flux, sorted(set(range(len(shifts))) - set(used)), contrast)


def warn_if_leaky(psa: PSA, remedy: str) -> PSA:
    conjugate, background = abs(psa.response([-1, 0]))
    if 2 * background + conjugate > _BAD_LEAKAGE:
        error = psa.phase_error(np.linspace(-np.pi, np.pi, 361))
        peak = abs(wrap(error + psa.piston()))
        warn(
            f"this algorithm leaks: |R(0)| = {background:.3g} and |R(−1)| = {conjugate:.3g} give "
            f"{peak.max():.2g} rad of ripple at full visibility; {remedy}",
            DesignWarning,
        )
    return psa


def _scaled(shifts: Floats, coefficients: Complexes, contrast: Floats | float = 1.0) -> Complexes:
    signal = float(abs(coefficients @ (contrast * np.exp(1j * shifts))))
    if signal <= 1e-12 * abs(coefficients).sum():
        raise ValueError(
            "these coefficients do not respond to fringes at these shifts: Σ c·exp(iθ) is zero. "
            "A reference has the form exp(−iθ)"
        )
    return coefficients * (2 / signal)


def _frozen(values: _ArrayT) -> _ArrayT:
    # An array over bytes cannot be made writable again.
    return np.frombuffer(values.tobytes(), dtype=values.dtype)  # type: ignore[return-value]
