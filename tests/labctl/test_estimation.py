import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import labctl
from labctl import LabctlError
from labctl.estimation.estimator import Estimator

T, V, I, SOC, STD = "Test Time / s", "Voltage / V", "Current / A", "SOC / 1", "SOC Std / 1"  # noqa: E741


@pytest.mark.parametrize("guess", [None, 0.0, 0.55, 1.0])
def test_it_converges_from_any_guess_in_mid_drive_despite_a_biased_sensor(known, guess):
    log = known.drive(200, soc0=0.95, noise_v=1e-3).iloc[600:].reset_index(drop=True)
    result = labctl.estimate(known.model(), log.assign(**{I: log[I] + 0.01}), guess)
    error = (result[SOC] - log["true"]).abs()
    assert error[600:].max() < 0.006
    assert (error <= 3 * result[STD]).mean() > 0.95


def test_missing_samples_and_spikes_do_not_derail_it(known):
    log = known.drive(soc0=0.9, noise_v=1e-3)
    log.loc[:4, V], log.loc[900:1300, V], log.loc[1500::100, V] = 0.0, np.nan, 2.5
    result = labctl.estimate(known.model(), log, 0.5, current_sign="charge-positive")
    assert (result[SOC] - log["true"])[600:].abs().max() < 0.006
    assert result[STD][1300] > result[STD][900]


@given(st.sets(st.integers(1, 199), max_size=6))
def test_blocks_of_any_size_give_the_batch_result(known, cuts):
    log = known.drive(40, dt=4.0, noise_v=1e-3).iloc[:200]
    degrees = np.where(np.arange(200) % 50 < 30, np.nan, 5.0)
    log = log.assign(**{"Net Capacity / Ah": 2 * log["true"], "Surface Temperature / degC": degrees})
    cell = known.model().cells[0].model_copy(update={"r0_activation_j_per_mol": 5e3})
    model = labctl.Model(cells=(cell,))
    estimator, edges = Estimator(model, 1, 0.6), [0, *sorted(cuts), 200]
    blocks = [estimator.update(log.iloc[a:b]) for a, b in zip(edges, edges[1:], strict=False)]  # noqa: RUF007
    np.testing.assert_array_equal(pd.concat(blocks), labctl.estimate(model, log, 0.6))


@given(
    st.lists(
        st.tuples(st.floats(0, 1e5), st.floats(-50, 50), st.floats(0, 6) | st.just(np.nan)), min_size=1, max_size=30
    )
)
def test_no_input_makes_it_return_nonsense(known, rows):
    log = pd.DataFrame(rows, columns=[T, I, V])
    result = Estimator(known.model(), 1, 0.5).update(log.assign(**{T: log[T].cumsum()}))
    assert np.isfinite(result[[SOC, STD]]).all(axis=None) and (result[STD] > 0).all()


def test_one_cells_model_serves_a_pack(known):
    one, two = known.drive(soc0=0.9), known.drive(soc0=0.7)
    result = labctl.estimate(
        known.model(), one[[T, I]].assign(**{"Cell 1 Voltage / V": one[V], "Cell 2 Voltage / V": two[V]})
    )
    assert result[["Cell 1 SOC / 1", "Cell 2 SOC / 1", SOC]].iloc[-1].tolist() == pytest.approx(
        one["true"].iloc[-1] - np.array([0, 0.2, 0.1]), abs=0.003
    )


def test_the_model_of_another_cell_is_refused(known):
    log = known.drive()
    with pytest.raises(LabctlError, match="another cell"):
        labctl.estimate(known.model(), log.assign(**{V: 4 * log[V]}))
