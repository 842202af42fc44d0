"""What the mask keeps of a dimly lit part: ``python benches/mask.py [TRIALS]``."""

import sys
import warnings
from pathlib import Path

import numpy as np
import phasestep as ps

sys.path.append(str(Path(__file__).parents[1] / "tests"))
import lighting

FIRST_SEED = 400_000


def shares(scene: lighting.Lit) -> tuple[float, float]:
    mask = ps.surface.fringe_mask(np.angle(scene.field), abs(scene.field))
    return mask[scene.part].mean(), np.count_nonzero(mask & ~scene.part) / scene.part.sum()


def main(trials: int) -> None:
    warnings.simplefilter("ignore", ps.SurfaceWarning)
    print("| scene | kept: median | least | trials under 98% | most kept outside |")
    print("| --- | --- | --- | --- | --- |")
    for name, scene in lighting.KINDS.items():
        kept, outside = np.transpose([shares(scene(FIRST_SEED + n)) for n in range(trials)])
        figures = f"{np.median(kept):.1%} | {kept.min():.1%} | {np.count_nonzero(kept < 0.98)}"
        print(f"| {name} | {figures} | {outside.max():.1%} |")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 300)
