"""The kinds of fault. Each changes a scan before it is recorded."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from .scan import Scan

Spoil = Callable[[Scan], None]


class Kind(NamedTuple):
    spoil: Spoil
    frames: int
    fringes: float
    # None if the frames do not hold the answer.
    allowed: float | None
    most_frames: int


KINDS: dict[str, Kind] = {}


def kind(
    frames: int = 3, fringes: float = 0.3, allowed: float | None = 1.5, most_frames: int = 13
) -> Callable[[Spoil], Spoil]:
    """Register a fault that scans with at least so many frames and fringes can overcome."""

    def register(spoil: Spoil) -> Spoil:
        KINDS[spoil.__name__] = Kind(spoil, frames, fringes, allowed, most_frames)
        return spoil

    return register


@kind()
def clean(scan: Scan) -> None:
    pass


@kind(fringes=2)
def long_steps(scan: Scan) -> None:
    scan.shifts = scan.shifts * (1 + scan.rng.choice([-1, 1]) * scan.rng.uniform(0.04, 0.15))


@kind(frames=4, fringes=2)
def uneven_steps(scan: Scan) -> None:
    along = np.linspace(0, 1, scan.count)[:, None, None]
    scan.shifts = scan.shifts * (1 + scan.rng.uniform(-0.2, 0.2) * along) + scan.each(0.08)


@kind(frames=5, fringes=2)
def flicker(scan: Scan) -> None:
    scan.flux = scan.flux * (1 + scan.each(0.04))


@kind(frames=5, fringes=2)
def tilt(scan: Scan) -> None:
    scan.shifts = scan.shifts + scan.each(0.15) * scan.x + scan.each(0.15) * scan.y


@kind(frames=4, fringes=2, allowed=np.inf, most_frames=4)
def tilt_in_four(scan: Scan) -> None:
    """Only the error bar must be right."""
    tilt(scan)


@kind(frames=7, fringes=2, allowed=3.0)
def shaking(scan: Scan) -> None:
    """The piezo ramps while the shutter is open, so vibration changes the contrast too."""
    rates, starts = scan.rng.uniform(0.1, 0.45, 3), scan.rng.uniform(0, 7, 3)
    inside = np.linspace(-0.45, 0.45, 7)[:, None]
    piston, along_x, along_y = np.sin(
        2 * np.pi * rates * (inside + np.arange(scan.count))[..., None] + starts
    ).T
    moved = 0.3 * piston + scan.step * inside.T
    tipped = 0.1 * (np.multiply.outer(along_x, scan.x) + np.multiply.outer(along_y, scan.y))
    mean = np.exp(1j * (moved[..., None, None] + tipped)).mean(axis=1)
    scan.shifts, scan.contrast = scan.shifts + np.angle(mean), scan.contrast * abs(mean)


@kind(fringes=2, allowed=2.0)
def gamma(scan: Scan) -> None:
    """A projector's, so it comes before the beam and the noise."""
    power, beam = scan.rng.choice([0.6, 1.6, 2.2]), 0.4 * (1 + scan.visibility) * scan.beam
    scan.distortions.append(lambda light: beam * (light / beam).clip(0) ** power)


@kind(frames=6, fringes=2)
def two_materials(scan: Scan) -> None:
    """The second harmonic changes sign across the part."""
    second = 0.07 * np.sign(scan.y) * scan.visibility * 0.4 * scan.lit * scan.beam
    scan.distortions.append(lambda light: light + second * np.cos(2 * (scan.phase + scan.shifts)))


@kind(frames=5, fringes=2)
def clipped(scan: Scan) -> None:
    gain = scan.rng.uniform(1.1, 1.35) / (0.4 * (1 + scan.visibility))
    scan.distortions.append(lambda light: gain * light)
    # With few distinct shifts, little is left where two samples clip.
    scan.excused |= (scan.count < 8) & (gain * 0.4 * scan.beam * (1 + 0.7 * scan.visibility) > 0.97)


@kind(frames=4, fringes=2, allowed=np.inf)
def rolling_bands(scan: Scan) -> None:
    """A rolling shutter under a flickering lamp. Only the error bar must be right."""
    scan.flux = scan.flux * (1 + 0.06 * np.cos(scan.rng.uniform(5, 12) * scan.y + scan.each(9)))


@kind(frames=6, fringes=2)
def blank_frame(scan: Scan) -> None:
    scan.flux = scan.flux * (np.arange(scan.count) != scan.rng.integers(scan.count))[:, None, None]


@kind(frames=5, fringes=2)
def repeated_frame(scan: Scan) -> None:
    frame = scan.rng.integers(1, scan.count)
    scan.accidents.append(lambda frames: np.copyto(frames[frame], frames[frame - 1]))


@kind(frames=5, fringes=2)
def torn_frame(scan: Scan) -> None:
    frame, stale = scan.rng.integers(1, scan.count), scan.y > scan.rng.uniform(0.55, 0.85)
    scan.accidents.append(lambda frames: np.copyto(frames[frame], frames[frame - 1], where=stale))
    scan.excused |= ndimage.binary_dilation(stale, iterations=8)


@kind()
def hot_pixels(scan: Scan) -> None:
    rows, columns = scan.anywhere(6)

    def happen(frames: np.ndarray) -> None:
        frames[:, rows, columns] = scan.rng.uniform(0.2, 0.9, 6) + scan.rng.normal(
            0, 0.01, (scan.count, 6)
        )

    scan.accidents.append(happen)


@kind(frames=5)
def spikes(scan: Scan) -> None:
    where = scan.rng.integers(scan.count, size=6), *scan.anywhere(6)
    scan.accidents.append(lambda frames: frames.__setitem__(where, 0.97))


@kind()
def dust(scan: Scan) -> None:
    for row, column in zip(*scan.anywhere(4), strict=True):
        distance = np.hypot(scan.x - scan.x[row, column], scan.y - scan.y[row, column])
        scan.lit = scan.lit & (distance * scan.radius > scan.rng.uniform(2, 9))


@kind()
def vanes(scan: Scan) -> None:
    turn, width = scan.rng.uniform(0, 2), scan.rng.uniform(4, 26) / scan.radius
    for angle in (turn, turn + np.pi / 2):
        scan.lit = scan.lit & (abs(scan.x * np.cos(angle) + scan.y * np.sin(angle)) > width / 2)


@kind(frames=5, fringes=2)
def bright_margin(scan: Scan) -> None:
    """A border, a label or a glint that never changes, beside a source that flickers."""
    flicker(scan)
    margin = scan.x > 0.8
    scan.lit = scan.lit & (scan.x < 0.7)
    scan.accidents.append(lambda frames: np.copyto(frames, 1.0, where=margin))


@kind(frames=5, fringes=2)
def black_surround(scan: Scan) -> None:
    """A fast sphere whose black level wanders, in a surround that is clipped to zero."""
    scan.lit = scan.lit & (scan.r2 < 0.4)
    scan.shifts = scan.shifts * (1 - 0.1 * scan.r2.clip(0, 1))
    offsets = scan.each(0.01)

    def happen(frames: np.ndarray) -> None:
        frames[...] = scan.lit * (frames + 0.03 + offsets)

    scan.accidents.append(happen)


@kind(frames=13, fringes=2, allowed=None)
def never_moved(scan: Scan) -> None:
    """The shifter was off, and a video codec made the noise slow."""
    slow = ndimage.gaussian_filter(scan.rng.normal(size=(scan.count + 12, *scan.x.shape)), 2.5)[
        6:-6
    ]
    scan.shifts, scan.flux = 0 * scan.shifts, scan.flux * (1 + 0.03 * slow / slow.std())


@kind(fringes=2, allowed=None, most_frames=3)
def blank_among_three(scan: Scan) -> None:
    blank_frame(scan)


@kind()
def dead_columns(scan: Scan) -> None:
    """Two columns of the sensor are stuck, which parts the pupil."""
    columns = scan.anywhere(2)[1]
    scan.lit = scan.lit & ~np.isin(np.arange(scan.x.shape[1]), columns)
    scan.accidents.append(lambda frames: frames.__setitem__((..., columns), 0.5))


@kind(frames=5)
def blinking_pixels(scan: Scan) -> None:
    """Telegraph noise: some pixels jump between two levels at random."""
    rows, columns = scan.anywhere(6)
    jumps = 0.3 * scan.rng.integers(2, size=(scan.count, 6))
    scan.accidents.append(lambda frames: np.add.at(frames, (slice(None), rows, columns), jumps))


@kind(most_frames=4)
def spikes_in_few(scan: Scan) -> None:
    spikes(scan)


@kind(frames=4, fringes=2)
def glint(scan: Scan) -> None:
    """A small spot is several times as bright as the rest, and saturates."""
    spot = scan.spot(scan.rng.uniform(3, 7))
    scan.distortions.append(lambda light: light * (1 + 3 * spot))
    scan.excused |= spot


@kind(frames=5, fringes=2)
def black_level(scan: Scan) -> None:
    """It is set too low, so the dark fringes are clipped to zero."""
    cut = 0.03 + scan.rng.uniform(0.2, 0.35) * 0.4 * scan.beam[scan.lit].min()
    cut += (1 - scan.visibility) * 0.4 * scan.beam[scan.lit].min() / 2
    scan.accidents.append(lambda frames: np.subtract(frames, cut, out=frames))
    scan.excused |= (scan.count < 8) & (0.4 * scan.beam * (1 - 0.7 * scan.visibility) < cut - 0.03)


@kind(frames=5)
def drifting_dust(scan: Scan) -> None:
    """A mote shades another place in each frame."""
    spots = np.array([scan.spot(4) for _ in range(scan.count)])
    scan.distortions.append(lambda light: light * (1 - 0.8 * spots))
    scan.excused |= spots.any(axis=0)


@kind(frames=5, fringes=2)
def lost_packets(scan: Scan) -> None:
    """Some rows of one frame never arrived, and are zero."""
    frame, first = scan.rng.integers(scan.count), scan.anywhere(1)[0][0]
    rows = slice(first, first + scan.rng.integers(2, 12))
    scan.accidents.append(lambda frames: frames.__setitem__((frame, rows), 0))
    scan.excused[max(first - 8, 0) : rows.stop + 8] = True


@kind(frames=6, fringes=2, allowed=2.0)
def half_torn(scan: Scan) -> None:
    """Up to half of a frame is still the one before."""
    frame, stale = scan.rng.integers(1, scan.count), scan.y > scan.rng.uniform(0.1, 0.5)
    scan.accidents.append(lambda frames: np.copyto(frames[frame], frames[frame - 1], where=stale))
    scan.excused |= ndimage.binary_dilation(stale, iterations=8)


@kind(frames=4, fringes=2)
def time_stamp(scan: Scan) -> None:
    """A recorder writes digits that change over a corner of the part."""
    box = (abs(scan.x + 0.3) < 0.3) & (abs(scan.y + 0.6) < 0.06)
    strokes = scan.rng.random((scan.count, *box.shape)) < 0.4
    scan.lit = scan.lit & ~box
    scan.accidents.append(lambda frames: np.copyto(frames, strokes, where=box))


@kind(allowed=2.0)
def film(scan: Scan) -> None:
    """A step of under half a turn, onto a coating that reflects less."""
    coated = scan.x + 0.3 * scan.y > scan.rng.uniform(-0.5, 0.5)
    scan.phase = scan.phase + scan.rng.uniform(-2.4, 2.4) * coated
    scan.contrast = scan.contrast * (1 - 0.2 * coated)


@kind(fringes=2)
def shim(scan: Scan) -> None:
    """A wedge lies on the part, and its edge runs through several turns."""
    (row,), (column,) = scan.anywhere(1)
    x, y = scan.x - scan.x[row, column], scan.y - scan.y[row, column]
    block = np.maximum(abs(x), abs(y)) < scan.rng.uniform(0.25, 0.4)
    turn = scan.rng.uniform(0, 7)
    wedge = scan.rng.uniform(12, 25) * (x * np.cos(turn) + y * np.sin(turn))
    scan.phase = scan.phase + block * (scan.rng.uniform(8, 20) + wedge)
    scan.excused |= ndimage.binary_dilation(block, iterations=24)


# Two faults at once, of those that can be overcome.
PAIRED = (
    "long_steps",
    "flicker",
    "tilt",
    "gamma",
    "clipped",
    "hot_pixels",
    "spikes",
    "dust",
    "vanes",
)
