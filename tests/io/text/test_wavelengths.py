"""Wavemeters' logs."""

import numpy as np
import pytest
from phasestep.io import read_wavelengths

NM = [632.991, 632.9935, 632.9962, 632.9991]


def rows(pattern, convert=float):
    return "".join(pattern.format(convert(value), n=n) + "\n" for n, value in enumerate(NM))


@pytest.mark.parametrize(
    "text",
    [
        rows("{}"),
        rows("{}").replace(".", ","),
        rows("{n},{}"),
        rows("{} nm"),
        rows("{}", lambda nm: nm * 1e-9),
        rows("{}", lambda nm: nm * 1e-3),
        f"wavelengths = {NM}",
        "# A 3 mm plate, at a temperature of 21 °C\n" + rows("{}"),
        "λ [µm]\n" + rows("{}", lambda nm: nm * 1e-3),
        "Wavelength (Å)\n" + rows("{}", lambda nm: nm * 10),
        "Frequency [THz]\n" + rows("{}", lambda nm: 299792.458 / nm),
        "wavenumber (cm-1)\n" + rows("{}", lambda nm: 1e7 / nm),
        "Zeit (s);Wellenlänge (nm);Leistung (mW)\n" + rows("1{n},5;{};4,2").replace(".", ","),
        "set wavelength (nm),wavelength (nm),wavelength std (nm)\n" + rows("633.{n},{},0.0001"),
        "Time [ms]\tWavelength, air [nm]\tWavelength, vac [nm]\n" + rows("1{n}0\t632.8\t{}"),
    ],
)
def test_wavelengths_are_read_as_they_are_logged(text, tmp_path):
    (tmp_path / "log.txt").write_text(text, "utf-8")
    np.testing.assert_allclose(read_wavelengths(tmp_path / "log.txt"), np.array(NM) * 1e-9, 1e-14)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("wavelength in air (nm)\n" + rows("{}"), "convert the wavelengths to vacuum"),
        (rows("{0} {0}"), "2 columns"),
        ("frequency\n" + rows("{}"), "does not give their unit"),
        (rows("{}", lambda nm: nm * 10), "does not give their unit"),
        ("wavelength (m)\n" + rows("{}"), "no laser's wavelength"),
        ("detuning (pm)\n" + rows("{n}.5"), "not the wavelengths of one sweep"),
        ("temperature\n" + rows("18.{n}"), "not the wavelengths of one sweep"),
        (rows("{}") + "-3\n", "not the wavelengths of one sweep"),
    ],
)
def test_other_numbers_are_not_taken_for_wavelengths(text, message, tmp_path):
    (tmp_path / "log.txt").write_text(text, "utf-8")
    with pytest.raises(ValueError, match=message):
        read_wavelengths(tmp_path / "log.txt")
