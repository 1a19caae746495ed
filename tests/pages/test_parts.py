import json

import pytest

from app.pages.parts import number, spec_text, whole
from chainyard.tables import parameter_rows


@pytest.mark.parametrize(
    "value, scale, text",
    [
        (3.110042, 0.29, "3.110"),
        (1e9 + 0.00123, 0.001, "1,000,000,000.00123"),
        (-1.23456e-20, 1e-20, "\N{MINUS SIGN}1.23e\N{MINUS SIGN}20"),
        (-0.00001, 1, "0.00"),
        (12345.6, None, "12,346"),
        (1889.84, 2.4, "1889.84"),
        (0.0, 1e-20, "0.00e+00"),
        (41.0, None, "41"),
        (0.123456, 0, "0.1235"),
        (1e300, None, "1e+300"),
        (None, None, "\N{EN DASH}"),
    ],
)
def test_numbers_keep_the_digits_that_matter(value, scale, text):
    assert number(value, scale) == text


def test_the_page_and_the_terminal_both_round_an_ess_down():
    summary = dict.fromkeys(("mean", "sd", "median", "mcse", "rhat", "equal_tailed")) | {"ess_bulk": 399.7}
    header, [row] = parameter_rows({"x": summary}, 0.95)
    assert row[header.index("ess")] == whole(399.7) == "399"


def test_a_spec_can_be_copied_from_a_report_unless_it_is_huge():
    spec = {"data": {"y": [1, None, 2.5], "x": [[1], [2]]}, "runs": [{"a": 'say "é"'}], "init": {}}
    text, is_abridged = spec_text(json.dumps(spec).encode())
    assert json.loads(text) == spec and not is_abridged
    text, is_abridged = spec_text(json.dumps({"y": [0.5] * 100_000}).encode())
    assert is_abridged and "99,980 more" in text
