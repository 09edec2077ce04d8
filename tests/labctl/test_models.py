import json

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

import labctl
from labctl import LabctlError, LabctlWarning, Model
from labctl.models.simulation import pulse_resistance

T, V, I, MODEL_V = "Test Time / s", "Voltage / V", "Current / A", "Model Voltage / V"  # noqa: E741


def test_simulation_matches_the_closed_form_on_uneven_and_repeated_times(known):
    log = known.drive(soc0=0.9)
    last_of_stretch = log[I] != log[I].shift(-1)
    uneven = log[last_of_stretch | (np.random.default_rng(0).random(len(log)) < 0.4) | (log.index == 0)]
    uneven = pd.concat([uneven, uneven.iloc[::7]]).sort_values(T)
    result = labctl.simulate(known.model(), uneven[[T, I]].assign(**{"Net Capacity / Ah": 2 * uneven["true"]}), 0.9)
    np.testing.assert_allclose(result[MODEL_V], uneven[V], atol=2e-6)
    np.testing.assert_allclose(result["SOC / 1"], uneven["true"], atol=1e-9)


def test_the_full_model_matches_an_ode_solver():
    cell = {
        **{"capacity_ah": 1, "ocv_soc": [0, 0.5, 1], "ocv_v": [3, 3.7, 4.1], "soc": [0, 1], "r0_ohm": [0.06, 0.04]},
        "branches": [
            {"r_ohm": [0.05, 0.01], "tau_s": [30, 10], "exchange_current_a": 0.5, "activation_j_per_mol": 40e3}
        ],
        "diffusion": [{"lag_s": [200, 100], "tau_s": 80}],
        **{"r0_activation_j_per_mol": 10e3, "diffusion_activation_j_per_mol": 20e3},
    }
    f0, f1, fd = np.exp(np.array([10e3, 40e3, 20e3]) / 8.314462618 * (1 / 278.15 - 1 / 298.15))

    def rates(_, x):
        z, v, d = x
        settled = (0.05 - 0.04 * (z + d)) * np.arcsinh(-2 * f1)
        return [-2 / 3600, (settled - v) / (30 - 20 * (z + d)), (fd * (200 - 100 * z) * -2 / 3600 - d) / (80 * fd)]

    time = np.arange(0, 901.0, 100)  # long steps, which must be cut up
    z, v, d = solve_ivp(rates, (0, 900), [0.9, 0, 0], t_eval=time, rtol=1e-10, atol=1e-12).y
    expected = np.interp(z + d, [0, 0.5, 1], [3, 3.7, 4.1]) - 2 * f0 * (0.06 - 0.02 * (z + d)) + v
    log = pd.DataFrame({T: time, I: -2.0, "Surface Temperature / degC": 5.0})
    np.testing.assert_allclose(
        labctl.simulate(Model.checked({"cells": [cell]}), log, 0.9)[MODEL_V], expected, atol=2e-5
    )


def test_in_a_gap_the_counter_moves_the_soc(known):
    log = pd.DataFrame({T: [0, 1, 4001, 4002], I: 0.0, "Net Capacity / Ah": [0, 0, -0.5, -0.5]})
    result = labctl.simulate(known.model(), log, 1.0)
    assert result["SOC / 1"].tolist() == pytest.approx([1, 1, 0.75, 0.75])
    assert result[MODEL_V].iloc[-1] == pytest.approx(known.ocv(0.75), abs=1e-5)


def test_a_pulse_after_slowly_logged_rest_is_not_stretched_back_over_it(known):
    log = pd.DataFrame({T: [0, 600, *(1200 + np.arange(1, 11))], I: [0, 0, *[-7.2] * 10]})
    assert labctl.simulate(known.model(), log, 1.0)["SOC / 1"].iloc[-1] == pytest.approx(0.99)


def test_the_pulse_resistance_matches_the_closed_form(known):
    expected = known.r0 - known.r1 * np.expm1(-10 / known.tau) + (known.ocv(0.5) - known.ocv(0.5 - 1 / 360)) / 2
    assert pulse_resistance(known.model().cells[0], 0.5, 10) == pytest.approx(expected, rel=1e-4)


def test_a_pack_is_the_sum_of_its_cells(known):
    pack, log = Model(cells=known.model().cells * 2), known.drive(20)
    result = labctl.simulate(pack, log[[T, I]], [1.0, 0.8])
    np.testing.assert_allclose(result[MODEL_V], log[V] + known.drive(20, soc0=0.8)[V], atol=1e-5)


def test_leaving_the_fitted_range_is_told(known):
    with pytest.warns(LabctlWarning, match="was fitted on"):
        labctl.simulate(known.model(), known.drive(), 0.1)


def test_a_model_survives_its_file_and_is_not_overwritten(known, tmp_path):
    known.model().save(tmp_path / "m.json")
    assert Model.load(tmp_path / "m.json") == known.model()
    with pytest.raises(LabctlError, match="--force"):
        known.model().save(tmp_path / "m.json")


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda m: m.update(format_version=2), "newer"),
        (lambda m: m.pop("format"), "not a labctl-model"),
        (lambda m: m.update(cells=[]), "cells"),
        (lambda m: m["cells"][0].pop("capacity_ah"), r"cells\[0\].capacity_ah must be given"),
        (lambda m: m["cells"][0].update(capacity_ah=float("nan")), "finite"),
        (lambda m: m["cells"][0].update(r0_ohm=[-1]), "r0_ohm"),
        (lambda m: m["cells"][0]["ocv_v"].pop(), "441 entries"),
        (lambda m: m["cells"][0]["ocv_soc"].reverse(), "must rise"),
    ],
)
def test_a_broken_model_file_is_refused_with_its_cause(known, tmp_path, damage, message):
    content = json.loads(known.model().model_dump_json())
    damage(content)
    (tmp_path / "m.json").write_text(json.dumps(content))
    with pytest.raises(LabctlError, match=message):
        Model.load(tmp_path / "m.json")
