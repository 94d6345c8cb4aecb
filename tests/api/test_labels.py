"""Measurements that carry labels are matched by them."""

import numpy as np
import pandas as pd
import pytest
import xarray

import cyarp
from cyarp.sklearn import ARPSelector
from helpers import low_rank


@pytest.fixture(params=["names", "numbers"])
def frame(request, rng):
    labels = [f"r{i}" if request.param == "names" else 100 + i for i in range(30)]
    return pd.DataFrame(low_rank(rng, 30, 30, 4), labels, labels[::-1])


def test_any_order_gives_the_same_field(frame):
    for result in (cyarp.row_id(frame, 4), cyarp.deim(frame, 4, rng=0)):
        measured = frame.loc[result.labels[::-1]]
        for X in (measured, xarray.DataArray(measured), frame):
            assert np.allclose(result.interpolate(X), frame)
        assert np.allclose(result.interpolate(measured.iloc[:, 0]), frame.iloc[:, 0])
    result = cyarp.column_id(frame, 4)
    measured = frame[result.labels[::-1]]
    assert np.allclose(result.interpolate(measured), frame)
    assert np.allclose(result.interpolate(measured.iloc[0]), frame.iloc[0])


def test_a_selector_matches_its_features(frame):
    selector = ARPSelector(4, random_state=0).set_output(transform="pandas").fit(frame)
    for measured in (selector.transform(frame), frame.iloc[:, selector.indices_]):
        assert np.allclose(selector.inverse_transform(measured.iloc[:, ::-1]), frame)


def test_other_labels_go_by_position_and_some_are_refused(frame):
    result = cyarp.row_id(frame, 4)
    measured = frame.loc[result.labels]
    for index in (range(4), list("wxyz")):
        assert np.allclose(result.interpolate(measured.set_axis(index)), frame)
    with pytest.raises(ValueError, match=f"lacks {result.labels.tolist()[3]!r}$"):
        result.interpolate(measured.rename({result.labels[3]: "other"}))
    with pytest.raises(ValueError, match="repeats"):
        result.interpolate(pd.concat([measured, measured[:1]]))


def test_a_default_index_is_not_taken_for_the_labels_of_one():
    result = cyarp.row_id(pd.DataFrame(np.diag([1.0, 2, 3])), 3)
    assert result.labels.tolist() == [2, 1, 0]
    assert result.interpolate(pd.Series([7, 8, 9])).tolist() == [9, 8, 7]
    assert result.interpolate(pd.Series([7, 8, 9], [1, 0, 2])).tolist() == [8, 7, 9]


@pytest.mark.parametrize("index", [range(1, 9), [0, 1, 1, 2, 3, 5, 8, 11]])
def test_a_default_index_asks_for_no_labels(index, rng):
    frame = pd.DataFrame(low_rank(rng, 12, 12, 8))
    result = cyarp.row_id(frame, 8)
    assert np.allclose(result.interpolate(frame.iloc[result.indices].set_axis(index)), frame)
    selector = ARPSelector(8, random_state=0).fit(frame)
    for names in (range(1, 9), [f"x{i}" for i in range(1, 9)]):
        measured = frame.iloc[:, selector.indices_].set_axis(names, axis=1)
        assert np.allclose(selector.inverse_transform(measured), frame)
