import pytest
from hypothesis import given
from hypothesis import strategies as st

from netfec._native.datagrams import Datagrams

appends = st.tuples(st.binary(max_size=40), st.sampled_from(["here", "there", None]))


@given(st.lists(appends | st.integers(-2, 6), max_size=60))
def test_a_batch_behaves_as_a_list_under_appends_and_drops(steps):
    batch, model = Datagrams(), []
    for step in steps:
        if isinstance(step, int):
            batch.drop(step)
            del model[: max(step, 0)]
        else:
            batch.append(*step)
            model.append(step)
        assert (len(batch), list(batch)) == (len(model), model)


def test_a_batch_copies_what_it_is_given_and_survives_growing():
    batch = Datagrams()
    for number in range(250):
        batch.append(bytes([number]) * 1000, number)
    assert list(batch) == [(bytes([number]) * 1000, number) for number in range(250)]
    assert batch.size == 250_000
    batch.clear()
    assert (len(batch), batch.size) == (0, 0)


@pytest.mark.parametrize("index", [-1, 1])
def test_an_index_outside_the_batch_is_refused(index):
    batch = Datagrams()
    batch.append(b"only", "here")
    with pytest.raises(IndexError):
        batch[index]
