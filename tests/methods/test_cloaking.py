from dataclasses import fields, replace

import numpy as np

from simstudy import Cloaked
from simstudy.methods import cloak, order_pairs
from simstudy.methods.knockoff import cloaking
from tests.methods.samples import mixed_sample


def plain_coins(key, n):
    coins, mask = [], 2**64 - 1
    while len(coins) < n:
        key = (key + 0x9E3779B97F4A7C15) & mask
        bits = ((key ^ (key >> 30)) * 0xBF58476D1CE4E5B9) & mask
        bits = ((bits ^ (bits >> 27)) * 0x94D049BB133111EB) & mask
        bits ^= bits >> 31
        coins += [(bits >> (8 * byte + shift)) & 1 for shift in range(8) for byte in range(8)]
    return coins[:n]


def labelled(rng, n):
    data = mixed_sample(rng, n)
    return replace(data, x=np.zeros(data.x.shape), knockoffs=np.ones(data.x.shape))


def test_the_kernel_matches_its_plain_twin():
    keys = np.array([7, 7, 2**63 + 5], dtype=np.uint64)
    rows = np.repeat(np.arange(2, dtype=np.int8), 150).reshape(2, 150)
    mixed = cloaking._mix(rows, np.zeros(3, dtype=np.intp), rows, np.ones(3, dtype=np.intp), keys)
    np.testing.assert_array_equal(mixed, [plain_coins(int(key), 150) for key in keys])


def test_each_variable_is_swapped_whole_on_fair_independent_coins(rng):
    cloaked = cloak(labelled(rng, 40_000), rng)
    np.testing.assert_array_equal(cloaked.first + cloaked.second, 1)
    np.testing.assert_array_equal(cloaked.first[:, 4], cloaked.first[:, 6])
    signs = 2 * cloaked.first[:, [0, 1, 3, 4, 7, 8]] - 1
    series = np.column_stack([np.ones(40_000), signs, *(np.roll(signs, lag, axis=0) for lag in (1, 8, 64))])
    assert np.abs(series.T @ series / 40_000 - np.eye(25)).max() < 4.5 / np.sqrt(40_000)


def test_wide_data_get_the_same_cloak_without_storing_it(rng):
    data = mixed_sample(rng)
    eager, lazy = (cloak(replace(data, wide=wide), np.random.default_rng(3)) for wide in (False, True))
    assert not isinstance(lazy.first, np.ndarray)
    np.testing.assert_array_equal(lazy.first.read(np.array([5, 2])).T, eager.first[:, [5, 2]])


def test_cloaked_data_hold_neither_the_variables_nor_the_knockoffs():
    assert not {"x", "knockoffs"} & {field.name for field in fields(Cloaked)}


def test_pairs_are_ordered_at_random_and_put_back(rng):
    data = labelled(rng, 30)
    draws = [order_pairs(data, np.array([3, 0]), np.arange(30), rng) for _ in range(400)]
    assert 160 < sum(pairs.orientation[0] > 0 for pairs in draws) < 240
    for pairs in draws[:10]:  # an importance of 1 for each knockoff column
        np.testing.assert_array_equal(
            pairs.statistics(np.asarray(pairs.first)[0], np.asarray(pairs.second)[0]), [-3, -1]
        )
