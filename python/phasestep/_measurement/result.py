"""What ``measure`` returns."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .. import io
from .._calibration.calibrate import Calibration
from .._psa import PSA
from .._report import canvas
from .._shift_field import ShiftField
from .._support.paths import check_destination
from .._support.types import Array, FilePath, Floats, RealMap
from ..io._naming.discovery import is_frame_beside
from .misfit import Sample
from .optic import Outline
from .steps import Algorithm

_MOST_PIXELS_A_SIDE = 1024
# Formats that cannot hold a map for each scan.
_ONE_MAP = (".gsf", ".x3p", ".dat", ".tif", ".tiff")


class Run(NamedTuple):
    """What the chain makes of a recording."""

    maps: dict[str, Array]
    algorithm: Algorithm
    first_frame: Array
    sample: Sample | None
    outline: Outline | None


class Origin(NamedTuple):
    files: tuple[Path, ...]
    # With those of the series that were not selected.
    raw_files: tuple[Path, ...]
    # Any mask, shifts or algorithm that was named.
    other_files: tuple[Path, ...]
    first_frame: Array
    pixel_size: float | None
    settings: dict[str, Any]
    sample: Sample | None
    # If a pupil or a diameter was given.
    outline: Outline | None


@dataclass(frozen=True, eq=False, repr=False)
class Measurement:
    """The maps that ``measure`` made, and how. Several scans add a first axis to each map.

    Attributes
    ----------
    phase : array
        In [−π, π], less any reference; NaN where a pixel is invalid or has no fringes.
    modulation, background : array
        In the unit of the frames. They are kept where only the fringes were missing.
    unwrapped : array or None
        Radians, less any conic null and terms removed. Each scan's whole turns follow those of
        the one before.
    height : array or None
        Metres, if there was a wavelength.
    psa : PSA
        The algorithm that was applied, unless there is a ``field``.
    calibration : Calibration or None
        None if the steps were given.
    warnings : tuple of str
        The message of every warning.
    position, margin : array or None
        With ``periods``, as from ``surface.unwrap_periods``. No term is removed from them.
    field : ShiftField or None
        What was applied if the steps vary across the field.
    residual : float or None
        How far the first scan is from fringes at these steps, as in ``Calibration``. None if given
        steps could not be checked, as with three frames.
    """

    phase: RealMap
    modulation: RealMap
    background: RealMap
    unwrapped: Floats | None
    height: Floats | None
    psa: PSA
    calibration: Calibration | None
    warnings: tuple[str, ...]
    _origin: Origin
    position: Floats | None = None
    margin: Floats | None = None
    field: ShiftField | None = None
    residual: float | None = None

    def save(self, path: FilePath, *, overwrite: bool = False) -> None:
        """Write the maps as ``io.write_map`` does: .npz, .tif, .gsf, .x3p or .dat.

        Parameters
        ----------
        path : path
            A format that holds one map gets a numbered file for each scan.
        overwrite : bool
            Whether an existing file may be replaced. An input never is.

        Raises
        ------
        ValueError
            If the format needs heights and there are none, or ``path`` is an input.
        FileExistsError
            If the file exists, and ``overwrite`` is not set.

        Examples
        --------
        >>> ps.measure("frames/", wavelength=633e-9).save("surface.dat")
        """
        maps = self._maps()
        paths = paths_for(Path(path), self.phase.shape)
        self._check_free(paths, overwrite)
        scans = np.ndindex(self.phase.shape[:-2]) if paths != [Path(path)] else [()]
        for target, index in zip(paths, scans, strict=True):
            io.write_map(
                target,
                {name: values[index] for name, values in maps.items()}
                | {"shifts": self.psa.shifts},
                pixel_size=self._origin.pixel_size,
                settings=self._origin.settings,
                overwrite=overwrite,
            )

    def report(self, path: FilePath, *, overwrite: bool = False) -> None:
        """Draw one page, as .png, .pdf or .svg. It needs the ``plot`` extra.

        It has the surface with its figures, profiles and Zernike terms, then the evidence and every
        warning. Of several scans it shows the first.

        Parameters
        ----------
        path : path
            Its extension gives the format.
        overwrite : bool
            Whether an existing file may be replaced. An input never is.

        Raises
        ------
        ValueError
            If the extension is none of these, or ``path`` is an input.
        FileExistsError
            If the file exists, and ``overwrite`` is not set.

        Examples
        --------
        >>> ps.measure("frames/", wavelength=633e-9, remove="tilt").report("page.pdf")
        """
        from .report import draw

        canvas.check_path(Path(path))
        self._check_free([Path(path)], overwrite)
        canvas.save(draw(self), Path(path))

    def _algorithm(self) -> Algorithm:
        return Algorithm(self.psa, self.field, self.calibration, self.residual)

    def _maps(self) -> dict[str, Array]:
        return {name: value for name, value in vars(self).items() if isinstance(value, np.ndarray)}

    def _final(self) -> tuple[str, Array]:
        """The last map of the chain, with its name."""
        maps = self._maps()
        name = next(name for name in ("height", "unwrapped", "phase") if name in maps)
        return name, maps[name]

    def _check_free(self, paths: list[Path], overwrite: bool) -> None:
        remedy = None if overwrite else "pass overwrite=True"
        check_free(paths, self._origin.raw_files, self._origin.other_files, remedy)

    def __repr__(self) -> str:
        parts = [f"{self._final()[0]} of shape {self.phase.shape}", f"{len(self.psa)} frames"]
        parts += [f"{len(self.warnings)} in .warnings"] * bool(self.warnings)
        return f"<Measurement: {', '.join(parts)}>"


def paths_for(path: Path, shape: tuple[int, ...]) -> list[Path]:
    """The files that maps of this shape are saved in."""
    count = int(np.prod(shape[:-2]))
    if len(shape) <= 2 or path.suffix.lower() not in _ONE_MAP:
        return [path]
    return [path.with_stem(f"{path.stem}_{n:0{len(str(count - 1))}}") for n in range(count)]


def check_free(
    paths: Iterable[Path], frames: Iterable[Path], others: Iterable[Path], to_replace: str | None
) -> None:
    """No path may be an input. Nor may it exist, if ``to_replace`` says what would allow that."""
    for path in filter(Path.exists, map(check_destination, paths)):
        frames, others = (list(filter(Path.exists, files)) for files in (frames, others))
        if any(map(path.samefile, [*frames, *others])):
            raise ValueError(f"{path} is an input, and is never overwritten; choose another name")
        if is_frame_beside(path, frames):
            raise ValueError(
                f"{path} is named like the frames, and is never overwritten; choose another name"
            )
        if to_replace:
            raise FileExistsError(f"{path} exists; {to_replace} to replace it")


def glimpse(image: Any) -> Array:
    """A copy with enough pixels to draw."""
    skip = -(-max(image.shape) // _MOST_PIXELS_A_SIDE)
    return np.atleast_2d(np.array(image[(slice(None, None, skip),) * image.ndim]))
