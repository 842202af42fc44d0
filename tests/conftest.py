import os
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, settings
from phasestep import _core

os.environ["MPLBACKEND"] = "Agg"
# Parallel test workers inherit this. Spinning BLAS threads would slow them many times over.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=60,
    suppress_health_check=[HealthCheck.too_slow, HealthCheck.function_scoped_fixture],
)
settings.register_profile(
    "thorough", settings.get_profile("seeded"), derandomize=False, max_examples=2000
)
settings.load_profile("seeded")


@pytest.fixture(params=_core.levels())
def level(request):
    """Runs a test on every instruction set that this CPU has."""
    _core.force_level(request.param)
    yield request.param
    _core.force_level(_core.levels()[0])


@pytest.fixture
def home(tmp_path, monkeypatch):
    """The folder that "~" stands for."""
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path))
    return tmp_path


@pytest.fixture(scope="session")
def data():
    folder = os.environ.get("PHASESTEP_DATA")
    if not folder:
        pytest.skip("PHASESTEP_DATA does not name the folder of camera-recorded stacks")
    return Path(folder)


@pytest.fixture(scope="session")
def heliostat(data):
    """Its 32 frames: four steps for each of four periods, along each axis in turn."""
    with pytest.importorskip("h5py").File(data / "heliostat" / "measurement_facet.h5") as file:
        return np.moveaxis(file["MeasurementSofastFringe/fringe_images"][()], -1, 0)
