import json

import numpy as np
import pandas as pd
import pytest
import scipy.io
from hypothesis import given
from hypothesis import strategies as st

from instruments.errors import LabctlError, LabctlWarning
from instruments.files.logs import read_log

T, V, I = "Test Time / s", "Voltage / V", "Current / A"  # noqa: E741
TIME = np.arange(12.0)
CURRENT = np.array([0, 0, 0, -1.5, -1.5, -1.5, 0, 0, 0.75, 0.75, 0, 0])
VOLTAGE = np.round(3.7 + 0.04 * CURRENT, 4)
CLEAN = "time_s,voltage_V,current_A\n" + "".join(
    f"{t},{v},{i}\n" for t, v, i in zip(TIME, VOLTAGE, CURRENT, strict=True)
)
HEADER, BODY = CLEAN.split("\n", 1)


def read(tmp_path, content, **options):
    path = tmp_path / "log.dat"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_log(path, **options)


def assert_clean(log):
    np.testing.assert_allclose(log[[T, V, I]], np.column_stack([TIME, VOLTAGE, CURRENT]), atol=1e-12)


SAVED = {
    "clean": CLEAN,
    "BOM": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 unmarked": CLEAN.encode("utf-16-le"),
    "cp1252 title": ("Prüfung bei 25 °C\n" + CLEAN).encode("cp1252"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "semicolons and commas": CLEAN.replace(",", ";").replace(".", ","),
    "tabs": CLEAN.replace(",", "\t"),
    "aligned": CLEAN.replace(",", "    "),
    "spaces after commas": CLEAN.replace(",", ", "),
    "trailing delimiter": CLEAN.replace("\n", ",\n"),
    "quoted": "".join('"' + line.replace(",", '","') + '"\n' for line in CLEAN.splitlines()),
    "titles": "Cell,17\nOperator,A\n\n" + CLEAN,
    "unit row": "Time,Voltage,Current\n[s],[V],[A]\n" + BODY,
    "units twice": "Time (s),Voltage (V),Current (A)\ns,V,-\n" + BODY,
    "footer": CLEAN + "\nTotal Number of Data Lines 12\n",
    "empty rows": CLEAN.replace("5.0,", ",,\n\n5.0,"),
    "header again": CLEAN.replace("5.0,", HEADER + "\n5.0,"),
    "BDF labels": "Test Time / s,Voltage / V,Current / A\n" + BODY,
    "BDF machine names": "test_time_second,voltage_volt,current_ampere\n" + BODY,
    "single letters": "t,U,I\n" + BODY,
    "typographic minus": CLEAN.replace("-", "\u2212"),
}


@pytest.mark.parametrize("content", SAVED.values(), ids=SAVED)
def test_a_file_reads_the_same_however_it_was_saved(tmp_path, content):
    assert_clean(read(tmp_path, content))


def test_a_guessed_code_page_is_told(tmp_path):
    with pytest.warns(LabctlWarning, match="not UTF-8"):
        assert_clean(read(tmp_path, ("시험\n" + CLEAN).encode("cp949")))


def test_units_are_converted(tmp_path):
    table = pd.DataFrame({"Time (min)": TIME / 60, "U [mV]": 1e3 * VOLTAGE, "I/mA": 1e3 * CURRENT, "Temp (K)": 298.15})
    log = read(tmp_path, table.to_csv(index=False))
    assert_clean(log)
    assert log["Surface Temperature / degC"].tolist() == pytest.approx([25] * 12)


def test_a_sign_that_is_positive_on_discharge_is_turned_and_told():
    with pytest.warns(LabctlWarning, match="sign is turned"):
        assert_clean(read_log(pd.DataFrame({"time / s": TIME, "voltage / V": VOLTAGE, "current / A": -CURRENT})))


def test_bdf_labels_with_the_wrong_sign_are_refused_until_the_user_settles_it():
    table = pd.DataFrame({T: TIME, V: VOLTAGE, I: -CURRENT})
    with pytest.raises(LabctlError, match="--current-sign"):
        read_log(table)
    assert_clean(read_log(table, current_sign="discharge-positive"))


def test_an_unsigned_current_is_refused():
    signed = np.repeat([-1.0, 0, 1, 0], 500)
    table = pd.DataFrame(
        {"time": np.arange(2000.0), "voltage": 4 + 1e-3 * signed.cumsum() + 0.05 * signed, "current": abs(signed)}
    )
    with pytest.raises(LabctlError, match="keeps one sign"):
        read_log(table)


def test_columns_can_be_named_or_numbered(tmp_path):
    assert_clean(read(tmp_path, BODY, columns={"time": "1", "voltage": "2", "current": "3"}))
    log = read(tmp_path, "a,b,c\n" + BODY, columns={"time": "a@ms", "voltage": "b", "current": "c"})
    assert log[T].iloc[-1] == pytest.approx(0.011)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        (b"\x89PNG" + bytes(100) + b"end", "not a text file"),
        ("hello\n", "no table"),
        ("time,voltage\n0,3.7\n1,3.6\n", "no current column among 'time', 'voltage'"),
        (CLEAN.replace("4.0,3.64", "4.0,OVER"), "line 6: 'OVER' in column 'voltage_V'"),
        (CLEAN.replace("4.0,3.64,-1.5", "4.0,3.64"), "line 6 has 2 fields"),
        (CLEAN.replace("4.0,", ","), "row 5 has no time"),
        (CLEAN.replace("\n0.0,", "\n#DIV/0!,"), "line 2: '#DIV/0!'"),
        (CLEAN + BODY, "time falls from 11 s to 0 s at data row 13"),
        (CLEAN.replace("time_s", "time (fortnights)"), "not a known unit"),
        ("time,voltage,current,current\n0,3.7,1,2\n", "could both be the current"),
        ("time;voltage;current\n1,000;3.7;0\n2,000;3.7;0\n", "decimals or thousands"),
        ("time,voltage,current\n0,3700,0\n1,3650,-1\n", "mV"),
        (b"MATLAB 5.0 MAT-file" + bytes(200), "damaged"),
        (b"PAR1 and then nothing", "damaged"),
    ],
)
def test_bad_files_get_one_line_with_the_cause(tmp_path, content, message):
    with pytest.raises(LabctlError, match=message) as refusal:
        read(tmp_path, content)
    assert str(refusal.value).startswith(str(tmp_path)) and "\n" not in str(refusal.value)


def test_a_last_line_that_was_cut_off_is_left_out_and_told(tmp_path):
    with pytest.warns(LabctlWarning, match="cut short"):
        assert_clean(read(tmp_path, CLEAN + "12.0,3."))


def test_a_missing_voltage_keeps_its_row(tmp_path):
    log = read(tmp_path, CLEAN.replace("4.0,3.64", "4.0,"))
    assert len(log) == 12 and log[V].isna().tolist() == [n == 4 for n in range(12)]


def test_matlab_vectors_and_parquet(tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"t": TIME, "V": VOLTAGE, "I": CURRENT, "note": "hello"})
    assert_clean(read_log(tmp_path / "a.mat"))
    read_log(tmp_path / "a.mat").to_parquet(tmp_path / "a.parquet")
    assert_clean(read_log(tmp_path / "a.parquet"))


def test_a_counter_that_restarts_is_joined_and_one_that_disagrees_is_dropped():
    time, current = np.arange(200.0), np.repeat([-3.6, 0], 100)
    counter = np.cumsum(current) / 3600
    table = pd.DataFrame({T: time, V: 3.7 + 0.01 * current, I: current})
    restarted = read_log(table.assign(Ah=np.where(time < 150, counter, 0)))
    np.testing.assert_allclose(restarted["Net Capacity / Ah"], counter)
    assert "Net Capacity / Ah" not in read_log(table.assign(Ah=60 * counter))


@given(st.lists(st.tuples(st.integers(0, len(CLEAN)), st.sampled_from([*b',;\n"\t .-e09\x00\xff'])), max_size=6))
def test_damage_gives_a_table_or_our_own_error(tmp_path, edits):
    content = bytearray(CLEAN.encode())
    for place, byte in edits:
        content.insert(place, byte)
    try:
        log = read(tmp_path, bytes(content))
    except LabctlError as error:
        assert "\n" not in str(error)
    else:
        assert log[T].is_monotonic_increasing and np.isfinite(log[[T, I]]).all(axis=None)


@given(st.lists(st.floats(-100, 100), min_size=1, max_size=20), st.sampled_from(";\t"), st.sampled_from(".,"))
def test_numbers_survive_any_delimiter_and_decimal_mark(tmp_path, currents, delimiter, mark):
    rows = [f"{n + 0.5}{delimiter}{current!r}".replace(".", mark) for n, current in enumerate(currents)]
    log = read(tmp_path, "\n".join([f"time{delimiter}current", *rows]), needs_voltage=False)
    assert log[I].tolist() == currents


def test_the_panasonic_hppc_log_matches_its_description(data):
    log = read_log(next((data / "panasonic-18650pf" / "25degC").glob("*HPPC*")))
    assert len(log) == 102_800
    assert log["Net Capacity / Ah"].iloc[-1] == pytest.approx(-2.773, abs=1e-3)
    assert log[I].min() == pytest.approx(-17.4, abs=0.01)
    assert log["Surface Temperature / degC"].median() == pytest.approx(25.7, abs=0.3)


def test_the_panasonic_lab_logs_read_with_their_own_sign_and_counter(data):
    for path in (data / "panasonic-18650pf").glob("*/*.mat"):
        if path.stat().st_size > 800_000:
            continue
        log, raw = read_log(path), scipy.io.loadmat(path)["meas"][0, 0]
        np.testing.assert_array_equal(log[I], raw["Current"].ravel(), err_msg=path.name)
        assert "Net Capacity / Ah" in log, path.name


def test_no_real_export_is_misread(data):
    """Those of vendors whose formats labctl does not know may be refused."""
    answers, read_rightly = json.loads((data / "formats" / "expected.json").read_text(encoding="utf-8")), []
    for name, expected in answers.items():
        try:
            log = read_log(data / "formats" / name)
        except LabctlError:
            continue
        figures = {
            "rows": len(log),
            "duration_s": np.ptp(log[T]),
            "voltage_max_v": log[V].max(),
            "current_min_a": log[I].min(),
        }
        assert figures == pytest.approx({key: expected[key] for key in figures}, rel=1e-3, abs=1e-4), name
        read_rightly.append(name)
    assert {name for name in answers if "/bdf/" in name} <= set(read_rightly)
