"""A known circuit's spectrum, written in each of the ways that instruments and people write one."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import labctl
from instruments.errors import LabctlError, LabctlWarning
from instruments.files.spectra import read_spectra

HZ = np.logspace(3, -2, 26)
Z = 0.02 + 0.03 / (1 + 2j * np.pi * HZ * 0.05) + 0.004 / np.sqrt(2j * np.pi * HZ)


def text(header, *columns):
    return (header + pd.DataFrame(np.column_stack(columns)).to_csv(index=False, header=False)).encode()


def assert_same(table):
    np.testing.assert_allclose(table.iloc[:, :3], np.column_stack([HZ, Z.real, Z.imag]), rtol=1e-9)


WRITTEN = {
    "parts": text("f (Hz),Z' (ohm),Z'' (ohm)\n", HZ, Z.real, Z.imag),
    "negated milliohms": text("freq/kHz,Re(Z)/mOhm,-Im(Z)/mOhm\n", HZ / 1e3, 1e3 * Z.real, -1e3 * Z.imag),
    "degrees": text("Frequency,|Z| (ohm),-Phase (deg)\n", HZ, abs(Z), -np.angle(Z, deg=True)),
    "radians": text("Frequenz [Hz],Betrag [Ohm],Phase [rad]\n", HZ, abs(Z), np.angle(Z)),
    "no header": text("", HZ, Z.real, Z.imag),
    "Korean": text("주파수(Hz),실수부(Ω),허수부(Ω)\n", HZ, Z.real, Z.imag).decode().encode("cp949"),
    "Zahner": b"\0\0\xff\xff\xff\xfe" + (25).to_bytes(6) + np.array([HZ, abs(Z), np.angle(Z)], ">f8").tobytes(),
}


@pytest.mark.parametrize("content", WRITTEN.values(), ids=WRITTEN)
def test_a_spectrum_is_told_from_a_log_and_read(tmp_path, content):
    (tmp_path / "file").write_bytes(content)
    assert_same(labctl.convert(tmp_path / "file"))


def test_a_negated_imaginary_part_under_a_plain_name_is_turned_and_told():
    content = text("f,Zreal,Zimag\n", HZ, Z.real, -Z.imag)
    with pytest.warns(LabctlWarning, match="sign is turned"):
        assert_same(read_spectra(content))
    assert (read_spectra(content, {"imaginary": "3"})["Imaginary Impedance / ohm"] > 0).all()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (text("", HZ, abs(Z), np.angle(Z, deg=True)), "may be frequency, modulus and phase"),
        (text("f,Zmod,Phase\n", HZ, abs(Z), np.angle(Z)), "degrees or radians"),
        (text("f,Zreal,other\n", HZ, Z.real, Z.imag), "needs real and imaginary parts"),
    ],
    ids=["polar", "angle", "half"],
)
def test_an_ambiguous_spectrum_is_refused(content, message):
    with pytest.raises(LabctlError, match=message):
        read_spectra(content)


@pytest.mark.parametrize("way", [1, -1])
def test_sweeps_are_numbered(way):
    columns = (np.tile(values[::way], 3) for values in (HZ, Z.real, Z.imag))
    assert read_spectra(text("f,Zreal,Zimag\n", *columns))["Sweep / 1"].tolist() == np.repeat([1, 2, 3], 26).tolist()


@given(
    st.sampled_from(list(WRITTEN.values())), st.lists(st.tuples(st.integers(0, 600), st.binary(max_size=3)), max_size=4)
)
def test_damage_gives_a_spectrum_or_our_own_error(content, edits):
    for place, splinter in edits:
        content = content[:place] + splinter + content[place + 1 :]
    try:
        table = read_spectra(content)
    except LabctlError as error:
        assert "\n" not in str(error)
    else:
        assert np.isfinite(table.iloc[:, :3]).all(axis=None)
