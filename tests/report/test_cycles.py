"""Shares of the posterior's draws: which cycles count as the data's, and how they are rounded."""

import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fitting.report.dynamics.cycles import limit_cycle_shares
from fitting.report.text import percents, plain
from fitting.results.dynamics import DrawDynamics, Spread
from tests.report import synthetic as made


def draws(periods):
    return DrawDynamics.model_construct(
        shares={"cycles": 0.22},
        cycle_period=Spread(q05=min(periods), q50=np.median(periods), q95=max(periods), share=0.22),
        cycle_period_percentiles=periods,
    )


def test_cycles_far_longer_than_the_datas_are_counted_apart():
    data = made.results({"one": made.fit()}).data.model_copy(update={"period": 10.0})
    shares = limit_cycle_shares(data, draws([11.0] * 9 + [64.0] * 90))
    assert {plain(words): share for words, share in shares.items()} == pytest.approx(
        {
            "sustained cycles of about the data’s period": 0.02,
            "cycles unlike any in the data (median period 64 years)": 0.2,
        }
    )
    assert limit_cycle_shares(data, draws([9.0] * 99)) == {"sustained cycles": 0.22}


@settings(derandomize=True, max_examples=100)
@given(st.lists(st.integers(1, 4000), min_size=2, max_size=6))
def test_shares_add_up_to_100_and_none_is_rounded_to_none_or_all(counts):
    shares = [count / sum(counts) for count in counts]
    texts = percents(shares)
    whole = [{"under 1": 0, "over 99": 100}.get(text[:-2]) for text in texts]
    parts = [int(text[:-2]) if part is None else part for text, part in zip(texts, whole, strict=True)]
    assert sum(parts) == 100 and np.abs(np.subtract(parts, 100 * np.array(shares))).max() < 1
    assert not any(re.match(r"(0|100)\s", text) for text in texts)
