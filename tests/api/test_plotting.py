"""The curve of error against rank: true to the matrix, and from a single pass."""

import numpy as np
import pytest
import scipy.sparse as sp
from matplotlib.figure import Figure

import cyarp
from forms import Metered, by_entries
from helpers import error, with_spectrum


def curve(A, *args, **options):
    return cyarp.plot_errors(A, *args, ax=Figure().subplots(), rng=0, **options).lines[0].get_data()


@pytest.mark.parametrize(
    ("form", "values"),
    [
        (np.asarray, 1 / np.arange(1, 501)),
        (sp.csr_array, 0.7 ** np.arange(500)),
        (by_entries, 0.7 ** np.arange(500)),
    ],
)
def test_it_foretells_the_error(form, values, rng):
    A = with_spectrum(rng, 700, 600, values)
    ranks, errors = curve(form(A), 30)
    assert ranks.tolist() == list(range(1, 31))
    assert (np.diff(errors) <= 0).all()
    for k in (2, 10, 28):  # a call for one rank may be up to two ranks ahead
        result = cyarp.row_id(A, k, method="projarp", refine=True, rng=0)
        actual = error(A, result.indices, result.W)
        assert errors[k + 1] < 1.05 * actual < 1.25 * errors[k - 1]


def test_it_takes_one_pass(rng):
    curve(stored := Metered(rng.standard_normal((700, 600))), 30)
    assert stored.passes == pytest.approx(1)


def test_its_range_and_marks(rng):
    A = rng.standard_normal((8, 40))
    result = cyarp.column_id(A, 3)
    ax = cyarp.plot_errors(A, result=result, rtol=0.1, keep=[30, 31], ax=Figure().subplots())
    line, star, tolerance = ax.lines
    assert line.get_xdata().tolist() == list(range(2, 9))
    assert star.get_xydata().tolist() == [[3, result.error_estimate]]
    assert (tolerance.get_ydata()[0], ax.get_yscale()) == (0.1, "log")
    assert curve(A, exclude=range(5))[0].tolist() == [1, 2, 3]
    assert not curve(0 * A)[1].any()
    with pytest.raises(TypeError, match="A must be the matrix"):
        cyarp.plot_errors(result)
    with pytest.raises(ValueError, match="rank must be an integer from 1 to 8"):
        curve(A, 9)


def test_new_axes_by_default():
    pyplot = pytest.importorskip("matplotlib.pyplot")
    pyplot.switch_backend("agg")
    assert cyarp.plot_errors(np.eye(3)) is pyplot.gca()
    pyplot.close("all")
