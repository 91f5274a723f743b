"""A refit on another processor agrees if only its rounding differs."""

from dataclasses import replace

import pytest

from simstudy import methods, scenarios
from simstudy.metrics import true_shares
from simstudy.study.storage.result_json import differences, encode


@pytest.mark.parametrize(("error", "expected"), [(1e-5, []), (1e-3, ["the statistics"])])
def test_single_precision_rounding_is_no_difference_but_a_small_change_is(rng, error, expected):
    data, truth = scenarios.synthetic(rng, n=200, variables=6)
    result = methods.run(methods.global_kf(), data, 0.5, rng)
    other = replace(result, statistics=result.statistics * (1 + error))
    texts = [encode(each, data, 1.0, true_shares(data, each, truth)) for each in (result, other)]
    assert differences(*texts) == expected
