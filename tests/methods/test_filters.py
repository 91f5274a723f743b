import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from simstudy import Partition
from simstudy.methods import seqstep, seqstep_per_subgroup
from simstudy.pvalues.seqstep import q_values


def plain_rejections(w, alpha, offset):
    passing = [t for t in np.abs(w) if t > 0 and (offset + np.sum(w <= -t)) / max(1, np.sum(w >= t)) <= alpha]
    return w >= min(passing, default=np.inf)


def unsplit(count):
    return Partition(np.arange(count), ((),) * count)


@settings(max_examples=300)
@given(
    w=st.lists(st.integers(-4, 9), max_size=40), alpha=st.sampled_from([0.05, 0.1, 0.2, 0.5]), offset=st.integers(0, 1)
)
def test_q_values_give_the_rejections_of_the_threshold_rule(w, alpha, offset):
    w = np.array(w, dtype=float)
    result = seqstep(unsplit(len(w)), w, alpha, None, offset=offset)
    np.testing.assert_array_equal(result.rejected, plain_rejections(w, alpha, offset))


def test_nine_hypotheses_cannot_be_rejected_at_a_tenth_but_ten_can():
    assert q_values(np.arange(1.0, 10)).min() == 1 / 9
    assert seqstep(unsplit(10), np.arange(1.0, 11), 0.1, None).rejected.all()


def test_zero_is_never_a_discovery():
    assert q_values(np.array([0.0, *range(1, 30)]), offset=0)[0] == 1


def test_subgroups_are_filtered_apart():
    partition = Partition(np.tile(np.arange(10), 2), (((0, 0),),) * 10 + (((0, 1),),) * 10)
    w = np.concatenate([np.arange(1.0, 11), -np.arange(1.0, 11)])
    assert seqstep_per_subgroup(partition, w, 0.1, None).rejected.sum() == 10
    assert not seqstep(partition, w, 0.1, None).rejected.any()
