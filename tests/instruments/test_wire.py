"""Exact bytes for the SCPI drivers and the TEMI. Replies are those of the vendors' manuals and users' logs."""

import pytest

from instruments.errors import InstrumentError, LabctlError
from instruments.roles import Cutoffs

CUTOFFS = Cutoffs(min_voltage_v=2.5, max_voltage_v=4.25, max_charge_a=1.0, max_discharge_a=1.0, watchdog_s=15)
RIGOL = "RIGOL TECHNOLOGIES,DL3021,DL3A204800938,00.01.05.00.01"


@pytest.fixture
def driver(bench_of, script):
    """Make a driver on a scripted wire. Lines are `command` or `query -> reply`, parted by | or line ends."""

    def make(role, name, dialogue, ending="\n", fence=False):
        exchanges = []
        for line in filter(None, (part.strip() for part in dialogue.replace("|", "\n").split("\n"))):
            command, arrow, reply = line.partition(" -> ")
            exchanges.append(
                ((command + ending).encode(), (reply.replace("~", "\n") + "\r\n").encode() if arrow else None)
            )
            exchanges += [(b"*IDN?\n", RIGOL.encode() + b"\n")] * (fence and bool(arrow))
        others = {"load": "bk-8600"} if role == "chamber" else {}
        made = bench_of(**{role: name}, **others).bench.instruments[role]
        made.link.transport = script(*exchanges)
        return made

    return make


def test_rigol_dl3000_sets_its_range_first_and_is_not_fooled_by_a_stray_line(driver):
    dialogue = """:SOUR:INP:STAT OFF | :SOUR:INP:STAT? -> 0 | :STAT:QUES:COND? -> 16384
        :SOUR:SENS 0 | :SOUR:SENS? -> 0
        :SOUR:FUNC:MODE BATT | :SOUR:BATT:RANG 1.0000 | :SOUR:BATT:RANG? -> 4.000000
        :SOUR:BATT:LEV 0.0000 | :SOUR:BATT:LEV? -> 0.000000 | :SOUR:BATT:VST 2.500 | :SOUR:BATT:VST? -> 2.500000
        :SOUR:BATT:VEN 1 | :SOUR:BATT:VEN? -> 1 | :SOUR:BATT:CEN 0 | :SOUR:BATT:CEN? -> 0
        :SOUR:BATT:TEN 0 | :SOUR:BATT:TEN? -> 0
        :SOUR:BATT:LEV 0.5000 | :SOUR:BATT:LEV? -> 0.500000 | :SOUR:INP:STAT ON | :SOUR:INP:STAT? -> 1
        :MEAS:VOLT? -> 3.700000~0 | :MEAS:CURR? -> 0.000067~0 | :SOUR:INP:STAT? -> 1"""
    load = driver("load", "rigol-dl3000", dialogue, fence=True)
    assert load.arm(CUTOFFS) == []
    load.sink(0.5)
    assert load.measure() == (3.7, -0.000067) and load.is_on()


def test_siglent_arms_each_stop_by_its_own_switch(driver):
    dialogue = """:SOUR:INP:STAT OFF | :SOUR:INP:STAT? -> 0 | SYST:SENS ON | SYST:SENS? -> 1
        :BATT:FUNC | :BATT:MODE CURR | :BATT:MODE? -> CURRENT | :BATT:LEV 0.0000 | :BATT:LEV? -> 0.000
        :BATT:VOLT 2.500 | :BATT:VOLT? -> 2.500 | :BATT:VOLT:STAT ON | :BATT:VOLT:STAT? -> 1
        :BATT:CAP:STAT OFF | :BATT:CAP:STAT? -> 0 | :BATT:TIM:STAT OFF | :BATT:TIM:STAT? -> 0
        MEAS:VOLT? -> 7.924678 | MEAS:CURR? -> 1.000000"""
    load = driver("load", ("siglent-sdl1000x", {"sense": True}), dialogue)
    assert load.arm(CUTOFFS) == [] and load.measure() == (7.924678, -1)


def test_bk_8600_has_no_cut_off_and_says_so(driver):
    dialogue = """SYST:REM | INP OFF | INP? -> 0 | STAT:QUES:COND? -> 0 | FUNC CURR | REM:SENS OFF | REM:SENS? -> 0
        CURR 0.0000 | CURR? -> 0.0 | CURR:PROT:LEV 1.0500 | CURR:PROT:LEV? -> 1.05
        CURR:PROT:STAT ON | CURR:PROT:STAT? -> 1"""
    assert "will not stop by itself" in driver("load", "bk-8600", dialogue).arm(CUTOFFS)[0]


def test_itech_it8500_arms_its_cut_off(driver):
    dialogue = """SYST:REM | INP OFF | INP? -> 0 | STAT:QUES:COND? -> 4096 | FUNC CURR | SYST:SENS OFF | SYST:SENS? -> 0
        CURR 0.0000 | CURR? -> 0.0 | CURR:RANG 1.050 | CURR:RANG? -> 3.0 | VOLT:RANG 4.250 | VOLT:RANG? -> 18.0
        CURR:PROT 1.0500 | CURR:PROT? -> 1.05 | VOLT:ON 2.600 | VOLT:ON? -> 2.6 | VOLT:OFF 2.500 | VOLT:OFF? -> 2.5"""
    assert driver("load", "itech-it8500", dialogue).arm(CUTOFFS) == []


@pytest.mark.parametrize(("name", "over_voltage"), [("bk-8600", 4096), ("itech-it8500", 8192)])
def test_a_tripped_protection_is_never_cleared(driver, name, over_voltage):
    with pytest.raises(InstrumentError, match="has tripped"):
        driver("load", name, f"SYST:REM | INP OFF | INP? -> 0 | STAT:QUES:COND? -> {over_voltage}").arm(CUTOFFS)


def test_rigol_dp800_on_its_second_channel(driver):
    dialogue = """:SYST:REM | :OUTP CH2,OFF | :OUTP? CH2 -> OFF
        :OUTP:OVP:QUES? CH2 -> NO | :OUTP:OVP:VAL CH2,4.378 | :OUTP:OVP:VAL? CH2 -> 4.378
        :OUTP:OVP CH2,ON | :OUTP:OVP? CH2 -> ON
        :OUTP:OCP:QUES? CH2 -> NO | :OUTP:OCP:VAL CH2,1.100 | :OUTP:OCP:VAL? CH2 -> 1.100
        :OUTP:OCP CH2,ON | :OUTP:OCP? CH2 -> ON
        :SOUR2:VOLT 4.200 | :SOUR2:VOLT? -> 4.200 | :SOUR2:CURR 0.500 | :SOUR2:CURR? -> 0.500
        :OUTP CH2,ON | :OUTP? CH2 -> ON | :MEAS:VOLT? CH2 -> 3.9000 | :MEAS:CURR? CH2 -> 0.5000"""
    supply = driver("supply", ("rigol-dp800", {"channel": 2}), dialogue)
    supply.arm(CUTOFFS)
    supply.source(0.5, 4.2)
    assert supply.measure() == (3.9, 0.5)


def test_gpd_repeats_its_identity_query_and_confirms_off_by_the_current(driver):
    dialogue = """*IDN? | *IDN? -> GW INSTEK,GPD-2303S,SN:ER915277,V2.10
        VSET1:4.200 | VSET1? -> 4.200V | ISET1:0.234 | ISET1? -> 0.234A | OUT1
        OUT0 | OUT0 | ISET1:0.000 | ISET1? -> 0.000A | OUT0 | IOUT1? -> 0.000A"""
    supply = driver("supply", "gw-gpd", dialogue)
    assert "GPD-2303S" in supply.identify()
    supply.source(0.234, 4.2)
    supply.off()


def test_keithley_2400_picks_high_impedance_first_and_rests_at_zero(driver):
    dialogue = """:OUTP:SMOD HIMP | :OUTP:SMOD? -> HIMP | :OUTP OFF | :OUTP? -> 0
        :ROUT:TERM FRON | :ROUT:TERM? -> FRON | :SOUR:FUNC CURR | :SOUR:FUNC? -> CURR | :SENS:FUNC "VOLT"
        :SYST:RSEN 0 | :SYST:RSEN? -> 0 | :SOUR:CURR:RANG 1.000000 | :SOUR:CURR:RANG? -> 1.050000E+00
        :SOUR:CURR:LEV 0.000000000 | :SOUR:CURR:LEV? -> 0.000000E+00 | :FORM:ELEM VOLT,CURR
        :SOUR:CURR:LEV 0.000000000 | :SOUR:CURR:LEV? -> 0.000000E+00 | :SENS:VOLT:PROT 20.000 | :SENS:VOLT:PROT? -> 20
        :OUTP ON | :OUTP? -> 1 | :READ? -> +3.700000E+00,+0.000000E+00
        :SENS:VOLT:PROT 4.293 | :SENS:VOLT:PROT? -> 4.293
        :SOUR:CURR:LEV -0.500000000 | :SOUR:CURR:LEV? -> -5.000000E-01
        :SOUR:CURR:LEV 0.000000000 | :SOUR:CURR:LEV? -> 0.000000E+00"""
    smu = driver("cycler", "keithley-2400", dialogue)
    smu.arm(CUTOFFS)
    assert smu.measure() is None
    smu.drive(-0.5, 0)
    smu.drive(0, 0)


def test_keithley_2450_sets_both_off_states_and_needs_scpi(driver):
    dialogue = """:OUTP:CURR:SMOD HIMP | :OUTP:CURR:SMOD? -> HIMP | :OUTP:VOLT:SMOD HIMP | :OUTP:VOLT:SMOD? -> HIMP
        :OUTP OFF | :OUTP? -> 0 | :READ? "defbuffer1",SOUR,READ -> -0.5,3.6 | *LANG? -> TSP"""
    smu = driver("cycler", "keithley-2450", dialogue)
    smu.off()
    assert smu._read() == (3.6, -0.5)
    with pytest.raises(InstrumentError, match="Choose SCPI"):
        smu.identify()


def test_it6000c_sets_its_priority_before_its_limits(driver):
    dialogue = """SYST:REM | OUTP OFF | OUTP? -> 0 | OUTP:PROT:WDOG:STAT OFF | OUTP:PROT:WDOG:STAT? -> 0
        FUNC:MODE FIXED | FUNC:MODE? -> FIXed | FUNC CURR | FUNC? -> CURRent | CURR 0.0000 | CURR? -> 0
        VOLT:LIM 4.250 | VOLT:LIM? -> 4.25 | VOLT:LIM:NEG 2.500 | VOLT:LIM:NEG? -> 2.5
        VOLT:PROT 4.378 | VOLT:PROT? -> 4.378 | VOLT:PROT:STAT ON | VOLT:PROT:STAT? -> 1
        OUTP:PROT:WDOG:DEL 15 | OUTP:PROT:WDOG:DEL? -> 15 | CURR -1.0000 | CURR? -> -1
        OUTP:PROT:WDOG:STAT ON | OUTP:PROT:WDOG:STAT? -> 1 | OUTP ON | OUTP? -> 1
        MEAS:VOLT? -> 11.9241 | MEAS:CURR? -> -1.99969"""
    cycler = driver("cycler", "itech-it6000c", dialogue)
    cycler.arm(CUTOFFS)
    cycler.drive(-1, 4.25)
    assert cycler.measure() == (11.9241, -1.99969)


def test_ea_psb_sinks_down_to_the_cut_off_and_never_to_zero(driver):
    dialogue = """SYST:LOCK ON | SYST:LOCK:OWN? -> REMOTE | OUTP OFF | OUTP? -> OFF | STAT:QUES:COND? -> 1024
        SYST:NOM:CURR? -> 120.0 A | CURR 0.0000 | CURR? -> 0.0 A | SINK:CURR 0.0000 | SINK:CURR? -> 0.0 A
        POW 20 | POW? -> 20 W | SINK:POW 20 | SINK:POW? -> 20 W | VOLT:PROT 4.378 | VOLT:PROT? -> 4.38 V
        POW:STAG:AFT:REM OFF | POW:STAG:AFT:REM? -> OFF | SYST:COMM:MON:TIM 15 | SYST:COMM:MON:TIM? -> 15
        SYST:COMM:MON:ACT ON | SYST:COMM:MON:ACT? -> ON | SYST:LOCK ON | SYST:LOCK:OWN? -> REMOTE
        CURR 0.0000 | CURR? -> 0.0 A | SINK:CURR 0.0000 | SINK:CURR? -> 0.0 A | VOLT 2.500 | VOLT? -> 2.50 V
        SINK:CURR 1.0000 | SINK:CURR? -> 1.0 A | OUTP ON | OUTP? -> ON | MEAS:VOLT? -> 500.0 V | MEAS:CURR? -> 1.0 A"""
    cycler = driver("cycler", "ea-psb", dialogue)
    cycler.arm(CUTOFFS)
    cycler.drive(-1, 4.25)
    assert cycler.measure() == (500, -1)


def test_temi_frames_and_checksums_are_the_manuals(driver):
    dialogue = "\x0201RRD,02,0001,0002B2 -> \x0201RSD,OK,01F4,012C19 | \x0201RRD,02,0001,0002B2 -> \x0201NG0258"
    chamber = driver("chamber", "temi", dialogue, ending="\r\n")
    with pytest.raises(InstrumentError, match=r"refused .* NG02"):  # the first reply answers another command
        chamber._ask("RRD", "02", "0001", "0002")


def test_temi_writes_negative_tenths_in_twos_complement(driver):
    dialogue = """01AMI -> 01AMI,OK,TEMI-2000  V00-R00 | 01RRD,01,0104 -> 01RRD,OK,0001 | 01RRD,01,0104 -> 01RRD,OK,0001
        01RRD,01,0102 -> 01RRD,OK,01F4 | 01WRD,01,0102,FF1A -> 01WRD,OK | 01RRD,01,0102 -> 01RRD,OK,FF1A
        01WRD,01,0101,0001 -> 01WRD,OK"""
    framed = dialogue.replace("01AMI", "\x0201AMI").replace("01RRD", "\x0201RRD").replace("01WRD", "\x0201WRD")
    driver("chamber", ("temi", {"checksum": False}), framed, ending="\r\n").hold(-23)


def test_temi_refuses_to_write_to_an_unknown_model(bench_of):
    sim = bench_of(load="bk-8600", chamber="temi")
    sim.transports["chamber"].emulator.model = "TEMI-880"
    with pytest.raises(InstrumentError, match="not known"):
        sim.bench.chamber.hold(10)
    assert sim.transports["chamber"].emulator.registers[102] == 250


@pytest.mark.parametrize(
    ("commands", "message"),
    [
        ({"set_current": "CURR"}, "load.commands.set_current: should hold {} once"),
        ({"set_current": "CURR {0.__class__}"}, "should hold {} once"),
        ({"off": "INP OFF\nINP ON"}, "one line"),
        ({"of": "INP OFF"}, "load.commands.of is not a known key"),
    ],
)
def test_a_mistake_in_a_command_table_names_its_key(bench_of, commands, message):
    good = bench_of(load="scpi").bench.settings.load.options["commands"]
    with pytest.raises(LabctlError, match=message.replace("{", r"\{")):
        bench_of(load=("scpi", {"commands": good | commands}))
