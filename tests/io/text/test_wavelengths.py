"""Wavemeters' logs."""

import numpy as np
import pytest
from phasestep import PhasestepWarning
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
        "frequency [THz]\nn,value\n" + rows("{n},{}", lambda nm: 299792.458 / nm),
        "# Run 3 (THz)\nvalue\n" + rows("{}", lambda nm: 299792.458 / nm),
        "Frequency (MHz)\n" + rows("{}", lambda nm: 299792.458e6 / nm),
        "# Medium: air\n" + rows("{} Hz", lambda nm: 299792.458e12 / nm),
        "THz laboratory\nSampling frequency (Hz): 10\nvalue\n" + rows("{}"),
        "# A plate in air, on an air table\n# Air temperature: 21 °C\n" + rows("{}"),
        "wavelength (nm);T_air;Rate (Hz)\n" + rows("{};21.{n};10"),
        "# Dry air, HighFinesse WS7\n# Medium: vacuum\n" + rows("{}"),
        "# Medium: air\nWavelengthVac (nm)\n" + rows("{}"),
    ],
)
def test_wavelengths_are_read_as_they_are_logged(text, tmp_path):
    (tmp_path / "log.txt").write_text(text, "utf-8")
    np.testing.assert_allclose(read_wavelengths(tmp_path / "log.txt"), np.array(NM) * 1e-9, 1e-14)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("wavelength in air (pm)\n" + rows("{}", lambda nm: 5e3 * nm), "convert .* to vacuum"),
        ("# Wavemeter WS7 (air)\nn,nm\n" + rows("{n},{}"), "may be in air"),
        ("# Medium: air\n# Medium: vacuum\nn,nm\n" + rows("{n},{}"), "both air and vacuum"),
        ("frequency\nn,value\n" + rows("{n},{}"), "does not give their unit"),
        ("wavelength\n632,991\n632.992\n632.993\n", "one decimal mark"),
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


@pytest.mark.parametrize(
    "text",
    [
        "wavelength in air (nm)\n{}\n{}\n{}",
        "WavelengthAir (nm)\n{}\n{}\n{}",
        "n,lambda_air\n0,{}\n1,{}\n2,{}",
        "# Medium: air\n{}\n{}\n{}",
        "# Medium: air\n# Operator: none\nn,wavelength (nm)\n0,{}\n1,{}\n2,{}",
        "Unit\tnm, air\nTime\tWavelength\n0.5\t{}\n1.5\t{}\n2.5\t{}",
        "wavelength\nnm (air)\n{}\n{}\n{}",
        "wavelength;medium\n{};air\n{};air\n{};air",
        "Wellenlänge in Luft\n{}\n{}\n{}",
    ],
)
def test_wavelengths_in_air_are_converted(text, tmp_path):
    """The sodium D lines and H-α, as tables of spectra give them in standard air and in vacuum."""
    (tmp_path / "log.txt").write_text(text.format(588.9951, 589.5924, 656.2801), "utf-8")
    with pytest.warns(PhasestepWarning, match="standard air") as caught:
        metres = read_wavelengths(tmp_path / "log.txt")
    np.testing.assert_allclose(1e9 * metres, [589.1583, 589.7558, 656.4614], 0, 1e-4)
    assert [warning.message.code for warning in caught] == ["air-wavelengths"]
