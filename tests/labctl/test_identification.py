import numpy as np
import pandas as pd
import pytest

import labctl
from labctl import LabctlError, LabctlWarning
from labctl.identification.fit import Problem
from labctl.identification.records import record_of
from labctl.identification.structures import STRUCTURES

T, V, I = "Test Time / s", "Voltage / V", "Current / A"  # noqa: E741
SOC = np.linspace(0.1, 0.95, 18)


def assert_is_the_known_cell(cell, known, tolerance=0.02):
    np.testing.assert_allclose(np.interp(SOC, cell.ocv_soc, cell.ocv_v), known.ocv(SOC), atol=0.05 * tolerance)
    np.testing.assert_allclose(np.interp(SOC, cell.soc, cell.r0_ohm), known.r0, rtol=tolerance)
    np.testing.assert_allclose(np.interp(SOC, cell.soc, cell.branches[0].r_ohm), known.r1, rtol=tolerance)
    assert cell.branches[0].tau_s[0] == pytest.approx(known.tau, rel=tolerance)


def test_known_parameters_and_capacity_are_recovered_through_noise_and_a_sensor_offset(known):
    log = known.pulse_rest(noise_v=5e-4)
    model = labctl.identify(log.assign(**{I: log[I] + 0.004}), structure="1rc")
    assert_is_the_known_cell(model.cells[0], known)
    assert model.cells[0].capacity_ah == pytest.approx(2, rel=1e-3)
    assert model.cells[0].error.noise_v == pytest.approx(5e-4, rel=0.1)
    assert model.sources[0].current_offset_a == pytest.approx(0.004)


def test_discharges_that_only_the_counter_shows_and_wild_samples(known):
    level = [(10, 0), (30, -2), (600, 0), (660, -1), (3000, 0)]
    log = known.log(level * 9 + level[:3], noise_v=2e-4)
    log["Net Capacity / Ah"] = 2 * (log["true"] - 1)
    log = log[log[T] % 4300 <= 640].reset_index(drop=True)
    log.loc[[0, 700], V] = 0.003, 3.0
    assert_is_the_known_cell(labctl.identify(log, 2.0, structure="1rc").cells[0], known, tolerance=0.05)


def test_a_log_that_starts_part_full_is_placed_on_the_same_scale(known):
    model = labctl.identify([known.drive(60, soc0=0.6), known.pulse_rest()], structure="1rc")
    assert [source.start_soc[0] for source in model.sources] == pytest.approx([0.6, 1.0], abs=0.002)


def test_the_default_structure_predicts_a_load_that_it_never_saw(known):
    model, drive = labctl.identify(known.pulse_rest(noise_v=5e-4)), known.drive(soc0=0.9)
    assert np.abs(labctl.simulate(model, drive, 0.9)["Model Voltage / V"] - drive[V]).max() < 0.004


def test_each_cell_of_a_pack_gets_its_own_capacity_though_only_one_is_emptied(known):
    larger = type(known)()
    larger.capacity_ah = 2.2
    cells = {"Cell 1 Voltage / V": larger.pulse_rest(soc0=0.97)[V], "Cell 2 Voltage / V": known.pulse_rest()[V]}
    model = labctl.identify(known.pulse_rest()[[T, I]].assign(**cells), structure="1rc")
    assert [cell.capacity_ah for cell in model.cells] == pytest.approx([2.2, 2.0], rel=0.005)
    assert model.sources[0].start_soc == pytest.approx((0.97, 1.0), abs=0.004)


def test_a_test_that_stops_half_way_says_that_the_capacity_is_not_the_cells(known):
    with pytest.warns(LabctlWarning, match="--capacity"):
        labctl.identify(known.pulse_rest(10), structure="rint")


def test_the_analytic_derivatives_match_finite_differences(known):
    log = known.pulse_rest(6).assign(**{"Surface Temperature / degC": lambda log: 20 + log[T] / 1000})
    problem = Problem([record_of(log, V, 2000)], STRUCTURES["default"])
    x = problem.parameters.start
    problem.expected_v[:] = 0.01
    numeric = [(problem.residuals(x + step) - problem.residuals(x - step)) / 2e-6 for step in 1e-6 * np.eye(len(x))]
    np.testing.assert_allclose(problem.jacobian(x), np.transpose(numeric), atol=2e-3, rtol=1e-3)


@pytest.mark.parametrize("stretches", [[(1000, 0)], [(7000, -1)], [(100, 0), (7000, -1), (100, 0)]])
@pytest.mark.parametrize("noise_a", [0, 0.003])
def test_a_log_without_pulses_is_refused(known, stretches, noise_a):
    log = known.log(stretches, noise_v=1e-4)
    log[I] += np.random.default_rng(0).normal(0, noise_a, len(log))
    with pytest.raises(LabctlError, match="no current pulses"):
        labctl.identify(log, current_sign="charge-positive")


def test_a_prbs_as_fast_as_the_sampling_is_not_taken_for_noise(known):
    log = known.log([(1, amps) for amps in np.random.default_rng(0).choice([-2, 2], 500)], soc0=0.5, noise_v=1e-4)
    [cell] = labctl.identify(log, 2.0, structure="1rc").cells
    assert np.median(cell.r0_ohm) == pytest.approx(known.r0, rel=0.02)


def test_real_hppc_predicts_a_real_drive_cycle_and_tracks_its_soc(data):
    folder = data / "panasonic-18650pf" / "25degC"
    model = labctl.identify(next(folder.glob("*HPPC*")), 2.9)
    cycle = labctl.convert(next(folder.glob("*Cycle_1*")))
    true_soc = 1 + cycle.pop("Net Capacity / Ah") / 2.9
    error_v = (labctl.simulate(model, cycle, 1.0)["Model Voltage / V"] - cycle[V]).groupby(cycle[T] // 1).mean()
    assert np.sqrt(np.mean(error_v**2)) < 0.015
    states = labctl.estimate(model, cycle.assign(**{I: cycle[I] + 0.02}), 0.7)
    assert np.sqrt(np.mean((states["SOC / 1"] - true_soc)[cycle[T] > 600] ** 2)) < 0.008


def test_a_csv_hppc_of_a_large_cell_gives_its_measured_capacity(data):
    path = next((data / "nissan-leaf-ornl" / "cell").glob("*25C*"))
    raw = pd.read_csv(path)
    charge = np.cumsum(raw["Current(A)"] * raw["Time(s)"].diff().fillna(0)) / 3600
    [cell] = labctl.identify(path).cells
    assert cell.capacity_ah == pytest.approx(np.ptp(charge), rel=0.01) and cell.error.rmse_v < 0.005
