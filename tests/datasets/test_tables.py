import codecs
import csv
import gzip
import io

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.datasets.reading import read, refusal, seeded, values

CLEAN = "site,n,x\nZürich,1200,-1.5\nSão Paulo,34,2500.25\nMalmö,7,0.125\n"
HEADER, BODY = CLEAN.split("\n", 1)
EXPECTED = {"site": ["Zürich", "São Paulo", "Malmö"], "n": [1200, 34, 7], "x": [-1.5, 2500.25, 0.125]}
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")

ORDINARY = {
    "utf-8 mark": (codecs.BOM_UTF8 + CLEAN.encode(), "byte-order mark"),
    "utf-16": (CLEAN.encode("utf-16"), "UTF-16"),
    "utf-16 without a mark": (CLEAN.encode("utf-16-be"), "UTF-16-BE"),
    "utf-32": (CLEAN.encode("utf-32"), "UTF-32"),
    "windows": (CLEAN.replace("\n", "\r\n").encode("cp1252") + b"\x1a", "cp1252"),
    "old mac": (CLEAN.replace("\n", "\r").encode("mac_roman"), "mac_roman"),
    "gzip": (gzip.compress(CLEAN.encode("utf-16")), "gzip"),
    "tabs": (CLEAN.replace(",", "\t"), "tab"),
    "pipes": (CLEAN.replace(",", " | "), "pipe"),
    "decimal commas": (SEMICOLONS, "Decimal mark: comma"),
    "points in thousands": (SEMICOLONS.replace("1200", "1.200").replace("2500", "2.500"), "read as 1200"),
    "commas in thousands": (
        CLEAN.replace("1200", '"1,200"').replace("2500.25", '"2,500.25"'),
        "read as 1200",
    ),
    "spaces in thousands": (SEMICOLONS.replace("1200", "1 200").replace("2500", "2\u202f500"), "semicolon"),
    "swiss thousands": (CLEAN.replace("2500", "2'500"), "comma"),
    "unicode minus": (CLEAN.replace("-", "\u2212"), "comma"),
    "excel's hint": ("sep=;\n" + SEMICOLONS, "semicolon"),
    "comments": (f'# a "note, open\n{HEADER}\n# more, 1, 2\n{BODY}# end\n', "lines 1, 3, 7"),
    "title": (f"Survey of 2024\n{CLEAN}", "Survey of 2024"),
    "padded titles": (f"Survey,,\nMade on,2024-01-05,\n,,\n{CLEAN}", "Survey"),
    "title as wide as the table": (f"Sites, counts, and weights\n{CLEAN}", "Line 1"),
    "units": (f"{HEADER}\n,(count),(kg)\n{BODY}", "Line 2"),
    "blank rows": ("\n" + CLEAN.replace("\n", "\n,,\n \n"), "Blank rows"),
    "trailing columns": (CLEAN.replace("\n", ",,\n"), "comma"),
    "empty rows below": (CLEAN + ",,\n" * 100_000, "comma"),
    "leading column": ("," + CLEAN.replace("\n", "\n,"), "Column 1 is empty"),
    "stray spaces": (CLEAN.replace(",", " , "), "comma"),
    "footnote": (CLEAN + "\nSource: the survey\n", "below the table"),
    "total": (CLEAN + "Total,1241,\n", "sum of the others"),
    "unlabelled total": (CLEAN + ",1241,2498.875\n", "sum of the others"),
    "statistics": (CLEAN + "Mean,413.7,\nSD,681.1,\n", "mean of the others"),
    "markdown": (f"```csv\n{CLEAN}```\n", "comma"),
    "write.table": (
        '"site" "n" "x"\n"1" "Zürich" 1200 -1.5\n"2" "São Paulo" 34 2500.25\n"3" "Malmö" 7 0.125\n',
        "numbers the rows",
    ),
    "pandas": (",site,n,x\n0,Zürich,1200,-1.5\n1,São Paulo,34,2500.25\n2,Malmö,7,0.125", "numbers the rows"),
}


@pytest.mark.parametrize(("content", "noted"), ORDINARY.values(), ids=ORDINARY)
def test_an_ordinary_file_gives_the_values_of_a_clean_one(content, noted):
    assert values(content) == EXPECTED
    assert noted in " ".join(read(content).notes)


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("4\n5\n \n1\n", {"V1": [4, 5, 1]}),
        ("7", {"V1": [7]}),
        ("NA\n5\n1\n", {"V1": [None, 5, 1]}),
        ("#DIV/0!\n5\n1\n", {"V1": ["#DIV/0!", "5", "1"]}),
        ('y\n1\n""\n3\n', {"y": [1, None, 3]}),
        ("y\n1.234\n2.345\n", {"y": [1.234, 2.345]}),
        ("y\n7,25\n6\n0,5\n", {"y": [7.25, 6, 0.5]}),
        ("y\n7,25\n6,5\n", {"y": [7.25, 6.5]}),
        ("7,25\n6,05\n", {"V1": [7.25, 6.05]}),
        ("y\n1 200\n3 400\n", {"y": [1200, 3400]}),
        ("y\n1,200.5\n3,400.5\n", {"y": [1200.5, 3400.5]}),
        ("yearly count\n4\n5\n", {"yearly count": [4, 5]}),
        ("Coal mining data\ny\n4\n5\n", {"y": [4, 5]}),
        ("y\nabc\n4\n5\n", {"y": ["abc", "4", "5"]}),
        ('"y"\n"1" 234\n"2" 345\n', {"y": [234, 345]}),
        ("y\n1 2.5\n2 3.5\n", {"y": [2.5, 3.5]}),
        ("a,b\n1,5\n2,5\n", {"a": [1, 2], "b": [5, 5]}),
        ("a,b\n1,5\n", {"a": [1], "b": [5]}),
        ("a,b\n1,x\n2,5\n3,6\n", {"a": [1, 2, 3], "b": ["x", "5", "6"]}),
        ("a,b\n1,\n2,\n3,6\n", {"a": [1, 2, 3], "b": [None, None, 6]}),
        ("g,y\na,1\n\nb,\nc,3\n", {"g": ["a", "b", "c"], "y": [1, None, 3]}),
        ("name of site,y\n\na,\nb,2\nc,3\n", {"name of site": ["a", "b", "c"], "y": [None, 2, 3]}),
        ("One\nTwo\nThree\nFour\nFive\na,b\n1,2.5\n", {"a": [1], "b": [2.5]}),
        ("Pigment, 1978\ng,y\na,1\nb,2\n", {"g": ["a", "b"], "y": [1, 2]}),
        ('y\n"1,200"\n750\n', {"y": [1200, 750]}),
        ("a,b\n#N/A,1\n2,NA\n", {"a": [None, 2], "b": [1, None]}),
        ("a\tb\tc\n1\t\t3\n4\t5\t\n", {"a": [1, 4], "b": [None, 5], "c": [3, None]}),
        ("a\t\tb\n10\t20\n3\t\t\t4\n", {"a": [10, 3], "b": [20, 4]}),
        ("a b\n1,5 2,5\n3,5 4\n", {"a": [1.5, 3.5], "b": [2.5, 4]}),
        ("1,5;2,5\n3,5;4,5\n", {"V1": [1.5, 3.5], "V2": [2.5, 4.5]}),
        ("1,2,3\n4,5,6\n", {"V1": [1, 4], "V2": [2, 5], "V3": [3, 6]}),
        ("4,-2\n-2,10\n", {"V1": [4, -2], "V2": [-2, 10]}),
        ("100 200\n300 400\n", {"V1": [100, 300], "V2": [200, 400]}),
        ("# x y\n1 2\n3 4\n", {"x": [1, 3], "y": [2, 4]}),
        ("Coal data\nyear n\n1851 4\n1852 5\n", {"year": [1851, 1852], "n": [4, 5]}),
        ("Report 2024\nyear n\n1851 4\n1852 5\n", {"year": [1851, 1852], "n": [4, 5]}),
        ("N = 2\nyear,n\n1851,4\n1852,5\n", {"year": [1851, 1852], "n": [4, 5]}),
        ("Disasters\nyear n\n1851 4\n1852 5\n", {"year": [1851, 1852], "n": [4, 5]}),
        ('"n"\n"1851" 4\n"1852" 5\n', {"row_names": [1851, 1852], "n": [4, 5]}),
        (
            '"mpg" "hp"\n"Fiat 128" 32.4 66\n"Valiant" 18 105\n',
            {"row_names": ["Fiat 128", "Valiant"], "mpg": [32.4, 18], "hp": [66, 105]},
        ),
        (
            "id,text\n1,lot 5 of 7 9 a\n2,lot 6 of 7 8 b\n",
            {"id": [1, 2], "text": ["lot 5 of 7 9 a", "lot 6 of 7 8 b"]},
        ),
        ('g,y\n"a\n# b",1\nc,2\n', {"g": ["a\n# b", "c"], "y": [1, 2]}),
        ("g,y\n07,TRUE\n7,FALSE\n", {"g": ["07", "7"], "y": [1, 0]}),
        ("x,y,\n1,2\n3,4\n", {"x": [1, 3], "y": [2, 4]}),
        ("x,y,note\n1,2,hi\n3,4\n5,6\n", {"x": [1, 3, 5], "y": [2, 4, 6], "note": ["hi", None, None]}),
        ("1851,4\n1852,5\n1853,4\n", {"V1": [1851, 1852, 1853], "V2": [4, 5, 4]}),
        ("4, 5, NA, 1\n", {"V1": [4, 5, None, 1]}),
        ("mean,2.5%,97.5%\n2,1,3\n", {"mean": [2], "2.5%": [1], "97.5%": [3]}),
        ("q,5%,95%\na,1,2\n", {"q": ["a"], "5%": [1], "95%": [2]}),
        ("age,n\n0-,4\n5-,6\n", {"age": ["0-", "5-"], "n": [4, 6]}),
        ("x,y\n1,0\n2,1\n3,0\n,1\n", {"x": [1, 2, 3, None], "y": [0, 1, 0, 1]}),
        ("dose, count\n1,5\n7,2\n", {"dose": [1, 7], "count": [5, 2]}),
        ("A,$5\nB,$6\n", {"V1": ["A", "B"], "V2": [5, 6]}),
        ("g,y\na,1\nb,2\nMean,7\n", {"g": ["a", "b", "Mean"], "y": [1, 2, 7]}),
        ("g,y\n1_0,1\n2,2\n", {"g": ["1_0", "2"], "y": [1, 2]}),
        ("g,y\na,1\nb,2\nTotal,7\n", {"g": ["a", "b", "Total"], "y": [1, 2, 7]}),
    ],
)
def test_layouts(content, expected):
    assert values(content) == expected


@pytest.mark.parametrize(
    ("written", "expected"),
    [
        (["2024-01-02", "2024-01-13"], ["2024-01-02", "2024-01-13"]),
        (["02/01/2024", "13/01/2024"], ["2024-01-02", "2024-01-13"]),
        (["1/2/24", "1/13/24"], ["2024-01-02", "2024-01-13"]),
        (["02.01.2024", "NA"], ["2024-01-02", None]),
        (["2-Jan-1851", "Feb 3, 1851"], ["1851-01-02", "1851-02-03"]),
        (
            ["2024/01/02 12:05 AM", "2024-01-02T08:00:01Z"],
            ["2024-01-02T00:05:00", "2024-01-02T08:00:01+00:00"],
        ),
        (["Jan 2024", "February-2024"], ["2024-01", "2024-02"]),
        (["2024-01-02 08:00:00 UTC"], ["2024-01-02T08:00:00+00:00"]),
        (["2024-02-30", "2024-03-01"], ["2024-02-30", "2024-03-01"]),
    ],
)
def test_dates(written, expected):
    assert values("day;n\n" + "".join(f"{day};1\n" for day in written))["day"] == expected


@pytest.mark.parametrize(
    ("content", "option", "readings"),
    [
        ("a;b\n1.234;5\n", "decimal", {"point": {"a": [1.234], "b": [5]}, "comma": {"a": [1234], "b": [5]}}),
        (
            "a\tb\n1,234\t5\n",
            "decimal",
            {"point": {"a": [1234], "b": [5]}, "comma": {"a": [1.234], "b": [5]}},
        ),
        ("y\n1,234\n987\n", "decimal", {"point": {"y": [1234, 987]}, "comma": {"y": [1.234, 987]}}),
        ("1,5\n2,5\n", "delimiter", {"none": {"V1": [1.5, 2.5]}, "comma": {"V1": [1, 2], "V2": [5, 5]}}),
        ("Mass, kg\n7,5\n", "delimiter", {"none": {"Mass, kg": [7.5]}, "comma": {"Mass": [7], "kg": [5]}}),
        ("d\n01/02/2024\n", "dates", {"dmy": {"d": ["2024-02-01"]}, "mdy": {"d": ["2024-01-02"]}}),
        (
            "g,y\n#1,5\nb,6\n",
            "comments",
            {"true": {"g": ["b"], "y": [6]}, "false": {"g": ["#1", "b"], "y": [5, 6]}},
        ),
        (
            "2019,2020\n5,3.5\n",
            "header",
            {"true": {"2019": [5], "2020": [3.5]}, "false": {"V1": [2019, 5], "V2": [2020, 3.5]}},
        ),
        (
            "x,1\n2,3.5\n",
            "header",
            {"true": {"x": [2], "1": [3.5]}, "false": {"V1": ["x", "2"], "V2": [1, 3.5]}},
        ),
    ],
)
def test_an_ambiguous_file_is_refused_with_the_option_that_settles_it(content, option, readings):
    message = refusal(content)
    assert "ambiguous" in message
    for choice, expected in readings.items():
        assert f"{option}={choice}" in message
        assert values(content, **{option: choice}) == expected


@pytest.mark.parametrize(
    ("encoding", "labels"),
    [
        ("cp1251", ["Москва", "Новосибирск", "Екатеринбург"]),
        ("cp932", ["東京都", "大阪府", "さいたま市"]),
        ("cp850", ["Köln", "Düsseldorf", "Besançon"]),
    ],
)
def test_legacy_code_pages(encoding, labels):
    assert (
        values(("city;y\n" + "".join(f"{label};1\n" for label in labels)).encode(encoding))["city"] == labels
    )


@pytest.mark.parametrize(
    ("written", "expected"),
    [
        (["$5.50", "$1,200.00", "-$3", "($4.00)", "7", "NA"], [5.5, 1200, -3, -4, 7, None]),
        (["5,50 €", "-1.200,00\u00a0€"], [5.5, -1200]),
        (["12%", "-50 %"], [0.12, -0.5]),
        (["12,5%", "50%"], [0.125, 0.5]),
        (["1.5-", "2"], [-1.5, 2]),
        (["'1'", "'2.5'"], [1, 2.5]),
        (['="1"', '="2"'], [1, 2]),
        (["1D-3", "2.5D+02"], [0.001, 250]),
        (["\uff0d\uff11\uff0e\uff15", "2"], [-1.5, 2]),
    ],
)
def test_formatted_numbers(written, expected):
    assert values("g;y\n" + "".join(f"a;{cell}\n" for cell in written))["y"] == expected
    assert values("\n".join(["y", *written])) == {"y": expected}
    assert values("\n".join(written)) == {"V1": expected}


@pytest.mark.parametrize(
    ("written", "row"), [(["$5", "€6"], 1), (["12", "5%"], 2), (["4", "(0.5)"], 2), (["$5", "$6", "free"], 3)]
)
def test_numbers_of_unclear_meaning_stay_text(written, row):
    content = "g;y\n" + "".join(f"a;{cell}\n" for cell in written)
    assert values(content)["y"] == written
    assert f"since row {row} is" in " ".join(read(content).notes)


def test_other_options():
    assert values("4 5 6\n", header=False) == {"V1": [4], "V2": [5], "V3": [6]}
    assert values("y\n1\n\n3\n\n", blank_rows="missing") == {"y": [1, None, 3]}
    assert values("2 2\n1 2\n3 4\n", skip=1) == {"V1": [1, 3], "V2": [2, 4]}
    assert values("g,y\nŁódź,1\n".encode("iso8859_2"), encoding="iso8859_2")["g"] == ["Łódź"]
    assert "not a known text encoding" in refusal("y\n1\n", encoding="rot13")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "no data"),
        ("# only this\n", "no data"),
        ("a,b\n", "no rows"),
        ("a,b1,23,4", "--data-binary"),
        ("a,b\n1,2\n3\n4,5\n", "line 3"),
        ("a,b\n1,2\n3,4,5\n6,7\n", "line 3"),
        ("a,b\n1,2,3\n4,5\n6,7\n", "line 2"),
        ("a,b,c\n1,2,3\n4,5,6\n7,8", "line 4"),
        ("a,b\n" + "1,2\n" * 500 + "3,4,5\n", "line 502"),
        ("3\n1.5 2\n3 4\n5 6\n", "line 1"),
        ("a,b\n1,5,2,5\n3,5,4,5\n", "2 names"),
        ("a,b\n1,2,3\n4,5,6\n", "one name fewer"),
        ("a,b\n1,2,3\n", "one name fewer"),
        ("a,b,c\n1,2\n3,4\n", "line 2"),
        ("1,5\n2,5\n3,5\n4,5\n5,5\n6,5\n7,5\n8,5\n", "ambiguous"),
        ("a,a\n1,2\n", "two columns are named 'a'"),
        ('a,b\n1,2\n3,"x\n4,5\n', "line 3 is never closed"),
        ("g,y\nété à Noël,1\n".encode() + b"\xe9,2\n", "0xe9 on line 3"),
        (b"\x00\x01\x02\x03" * 9, "no known format"),
        ("<!DOCTYPE html><p>Not found", "web page"),
        (gzip.compress(b"y\n1\n2\n")[:-6], "cut short"),
    ],
)
def test_a_faulty_file_is_refused_with_its_cause(content, cause):
    assert cause in refusal(content)


def test_a_late_decimal_comma_settles_the_whole_file():
    assert values("a;b\n" + "1.200;3\n" * 60_000 + "5;0,5\n")["a"] == [1200] * 60_000 + [5]


NUMBERS = st.none() | st.integers(-(10**9), 10**9) | st.floats(allow_nan=False, allow_infinity=False)


@seeded
@given(
    st.integers(2, 4).flatmap(
        lambda n: st.lists(st.lists(NUMBERS, min_size=n, max_size=n), min_size=1, max_size=6)
    ),
    st.sampled_from([(",", "."), (";", ","), ("\t", "."), ("\t", ","), (" ", "."), ("|", "."), (",", ",")]),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    st.sampled_from(["", "Results", "# by hand"]),
)
def test_any_table_of_numbers_comes_back_exactly(rows, marks, line_end, encoding, title):
    delimiter, decimal = marks
    rows = [*rows, [0.5] * len(rows[0])]  # or 1,234 could be thousands
    names = [f"é{i}" for i in range(len(rows[0]))]
    file = io.StringIO(title + line_end, newline="")
    file.seek(0, io.SEEK_END)
    cells = [["NA" if value is None else repr(value).replace(".", decimal) for value in row] for row in rows]
    csv.writer(file, delimiter=delimiter, lineterminator=line_end).writerows([names, *cells])
    assert values(file.getvalue().encode(encoding)) == dict(
        zip(names, map(list, zip(*rows, strict=True)), strict=True)
    )
