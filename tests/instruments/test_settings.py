import pytest

from instruments.bench import make_bench
from instruments.clock import VirtualClock
from instruments.errors import LabctlError
from instruments.locks import claimed
from instruments.settings import Connection, read_settings
from instruments.settings_text import as_toml
from instruments.sim.bench import simulated_settings

GOOD = as_toml(simulated_settings())


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_settings_survive_the_file(tmp_path, encoding):
    (tmp_path / "bench.toml").write_text(GOOD, encoding=encoding, newline="\r\n")
    assert read_settings(tmp_path / "bench.toml") == simulated_settings()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (GOOD[GOOD.index("[limits]") :], "", "limits.min_voltage_v, limits.max_voltage_v, limits.max_charge_a"),
        ("max_temperature_c = 60.0", "", "limits.max_temperature_c must be given"),
        ("max_charge_a", "max_charge", "limits.max_charge is not a known key. Is it limits.max_charge_a"),
        ("max_charge_a = 15.0", 'max_charge_a = "15 A"', "limits.max_charge_a: should be a valid number, not '15 A'"),
        ("max_charge_a = 15.0", "max_charge_a = true", "limits.max_charge_a"),
        ("max_charge_a = 15.0", "max_charge_a = inf", "finite"),
        ("max_voltage_v = 4.3", "max_voltage_v = 4.2", "must lie inside"),
        ("max_voltage_v = 4.3", "max_voltage_v = 4,3", "not valid TOML.*line"),
        ("max_voltage_v = 60.0", "max_voltage_v = 4.0", "load.max_voltage_v is 4 V, but the pack can reach 4.3"),
        ('"prodigit"', '"acme"', "load.driver: there is no 'acme'. Choose from .*prodigit"),
        ("[cell]", "[cell]\nseries = 2", "nothing on this bench measures each cell"),
        ("sample_s", "format_version = 2\nsample_s", "newer"),
    ],
)
def test_a_mistake_names_the_key(tmp_path, old, new, message):
    assert old in GOOD
    (tmp_path / "bench.toml").write_text(GOOD.replace(old, new))
    with pytest.raises(LabctlError, match=message):
        make_bench(read_settings(tmp_path / "bench.toml"), VirtualClock())


def test_two_spellings_of_an_address_share_a_lock(tmp_path):
    def at(address):
        base = simulated_settings()
        return base.model_copy(
            update={"load": base.load.model_copy(update={"address": address}), "supply": None, "chamber": None}
        )

    with claimed(at(f"TCPIP0::127.0.0.1::{tmp_path}::SOCKET")):
        with pytest.raises(LabctlError, match="in use"), claimed(at(f"tcpip::localhost::{tmp_path}::socket")):
            pass
        with claimed(at(f"TCPIP0::127.0.0.1::{tmp_path}2::SOCKET")):
            pass


def test_each_board_of_a_daq_has_its_own_lock(tmp_path):
    def using(cell_board, current_board):
        wiring = {"cells": [{"channel": f"{tmp_path.name}{cell_board}/ai0"}]}
        daq = Connection(driver="ni", **wiring, current={"channel": f"{tmp_path.name}{current_board}/ai1"})
        return simulated_settings().model_copy(update={"daq": daq, "load": None, "supply": None, "chamber": None})

    with claimed(using(1, 2)), claimed(using(3, 3)):
        for boards in (2, 4), (4, 1):
            with pytest.raises(LabctlError, match="daq is in use"), claimed(using(*boards)):
                pass
