"""What results show of themselves in a notebook."""

import base64
import io
import re
import sys
from html import unescape

import matplotlib.pyplot as plt
import numpy as np
import phasestep as ps
import pytest
from PIL import Image

Y, X = np.mgrid[-1.1:1.1:90j, -1.1:1.1:90j]
SHIFTS = np.radians([0, 70, 120, 200, 255, 340])
FRAMES = ps.simulate(12 * X + Y**2, SHIFTS, modulation=np.hypot(X, Y) < 1, noise=0.002, rng=0)


def rows_of(html):
    cells = re.findall(r"<th .*?>(.*?)</th><td .*?>(.*?)</td>", html)
    return {unescape(name): unescape(text) for name, text in cells}


def colours_in(html):
    (data,) = re.findall(r'src="data:image/png;base64,(.*?)"', html)
    return len(Image.open(io.BytesIO(base64.b64decode(data))).getcolors(1 << 24))


def test_a_surface_and_a_measurement_show_a_picture_and_figures():
    found = ps.measure(FRAMES, wavelength=633e-9, remove="tilt")
    for html in (found._repr_html_(), found.surface._repr_html_()):
        rows = rows_of(html)
        assert rows["RMS"].startswith(f"{1e9 * found.surface.rms:.4g} nm = ")
        assert rows["Strehl ratio"] == f"{found.surface.strehl:.3f}"
        assert colours_in(html) > 300
    assert not plt.get_fignums()


def test_a_wrapped_phase_has_no_figures_and_warnings_are_shown():
    with pytest.warns(ps.CalibrationWarning):
        html = ps.measure(FRAMES, step=0.5, unwrap=False)._repr_html_()
    assert "RMS" not in rows_of(html) and colours_in(html) > 300
    assert "the given steps do not fit" in html


def test_a_name_stays_text_and_matplotlib_is_not_needed(tmp_path, monkeypatch):
    ps.Surface(X, unit="rad").save(tmp_path / "a&lt;b.npz")
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    html = ps.Surface.load(tmp_path / "a&lt;b.npz")._repr_html_()
    assert "a&amp;lt;b.npz" in html and "<img" not in html
    assert rows_of(html)["PV"] == f"{2.2 / 2 / np.pi:.4f} waves"


def test_a_calibration_shows_a_summary():
    flux = np.array([1, 1.1, 0.9, 1, 1.05, 0.95])[:, None, None]
    rows = rows_of(ps.calibrate(flux * FRAMES)._repr_html_())
    steps = [float(step) for step in re.findall(r"[\d.]+", rows["Steps"])]
    assert steps == pytest.approx([70, 50, 80, 55, 85], abs=0.2)
    assert rows["Flux"] == "varies by 20.0%"
    with pytest.warns(ps.CalibrationWarning, match="repeats"):
        repeated = ps.calibrate(FRAMES[[0, 1, 2, 2, 3, 4, 5]])
    assert rows_of(repeated._repr_html_())["Left out"] == "frame 3"
