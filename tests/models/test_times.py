import numpy as np
import pytest

from tests.models.cases import varied
from tests.models.running import sample, started

POSITIONS = [1, 2, 3, 4, 5, 6]


@pytest.mark.parametrize(
    ("times", "values", "codes"),
    [
        ([1, 1, 2, 2, 3, 3], [1, 1, 2, 2, 3, 3], []),
        (["1851", "1852", 1853, " 1854", "1855", "1856.5"], [1851, 1852, 1853, 1854, 1855, 1856.5], []),
        ([60, 50, 40, 30, 20, 10], [60, 50, 40, 30, 20, 10], ["times_out_of_order"]),
        (["Jan", "Feb", "Mar", "Apr", "May", "Jun"], POSITIONS, ["times_are_labels"]),
        (["1", "2", "3", "4", "5", "inf"], POSITIONS, ["times_are_labels"]),
    ],
)
def test_times_only_label_the_counts(times, values, codes):
    case = varied("changepoint", {"times": times})
    draws, untimed = (sample(each, iterations=100)[0] for each in (case, varied("changepoint")))
    np.testing.assert_array_equal(draws["theta"], untimed["theta"])
    np.testing.assert_array_equal(draws["change_time"], np.take(values, draws["theta"].astype(int) - 1))
    assert [warning.code for warning in started(case)[1].warnings()] == codes
