"""The outline that is drawn, against a search through every row."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gui.plots import envelope
from gui.plots.envelope import Envelope

T = "Test Time / s"


@st.composite
def logs(draw):
    """Bursts, lulls, repeated times and gaps, appended in pieces of any size."""
    generator = np.random.default_rng(draw(st.integers(0, 10**6)))
    periods = generator.choice([0, 0.001, 0.1, 1, 30], draw(st.integers(1, 12)))
    time_s = np.cumsum(np.repeat(periods, generator.integers(1, 3000, len(periods))))
    values = generator.normal(size=len(time_s))
    values[generator.random(len(values)) < draw(st.sampled_from([0, 0.3]))] = np.nan
    table, grown = pd.DataFrame({T: time_s, "y": values}), Envelope()
    cuts = [0, *sorted(generator.integers(0, len(table), draw(st.integers(0, 6)))), len(table)]
    for n in range(len(cuts) - 1):
        grown.append(table[cuts[n] : cuts[n + 1]])
    return time_s, values, grown


@given(logs(), st.floats(-0.1, 0.9), st.floats(0.001, 1.2), st.integers(20, 300), st.floats(0.2, 2))
def test_every_row_in_view_is_covered_within_two_pixels_and_nothing_is_made_up(log, start, span, pixels, until):
    time_s, values, grown = log
    start_s, span_s, until_s = (share * (time_s[-1] + 1) for share in (start, span, until))
    x, y = grown.outline(start_s, start_s + span_s, pixels, until_s).T
    assert len(x) <= 4 * pixels + 6 and (np.diff(x) >= 0).all() and (x <= until_s).all()

    reach_s = 2.001 * span_s / pixels
    inside = (time_s >= start_s) & (time_s <= min(start_s + span_s, until_s)) & np.isfinite(values)
    near = np.abs(time_s[inside][:, None] - x) <= reach_s
    assert (near & (y >= values[inside][:, None])).any(axis=1).all()
    assert (near & (y <= values[inside][:, None])).any(axis=1).all()
    when = dict(zip(values, time_s, strict=True))
    assert all(abs(when[value] - at) <= reach_s for at, value in zip(x, y, strict=True) if np.isfinite(value))


@given(logs(), st.floats(-0.1, 1.1))
def test_the_cursor_reads_the_last_row_that_is_not_after_it(log, share):
    time_s, _, grown = log
    earlier = time_s[time_s <= share * time_s[-1]]
    assert grown.at(share * time_s[-1]).get(T) == (earlier[-1] if len(earlier) else None)


def test_a_view_of_a_long_table_opens_no_more_buckets_and_holds_it_on_disk(monkeypatch):
    opened, search = [], envelope._narrow_buckets

    def counting(*arguments):
        opened.append(len(found := search(*arguments)))
        return found

    monkeypatch.setattr(envelope, "_narrow_buckets", counting)
    for rows in 30_000, 30_000 * 64:
        values = np.zeros(rows)
        values[rows // 3] = 1
        grown = Envelope(pd.DataFrame({T: np.arange(rows), "y": values}))
        assert grown.outline(0, rows, 500)[:, 1].max() == 1
    assert opened[1] == pytest.approx(opened[0], rel=0.05) and opened[1] < 4.2 * 500
    assert sum(level.nbytes for level in grown._levels if level.base is None) < 2**20
