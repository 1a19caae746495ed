"""CSV, TSV and whitespace tables: find the delimiter, and account for the comment lines."""

import re
from collections import Counter
from contextlib import suppress
from itertools import islice

from schemas.datasets import ReadOptions
from schemas.errors import InvalidInput
from schemas.settings import Limits
from services.datasets.cells import interpret
from services.datasets.dataset import Columns, is_text
from services.datasets.heading import SAMPLE_ROWS, UNIT, counts_up, is_names, trimmed
from services.datasets.numbers import MISSING, is_number
from services.datasets.rows import COMMENT, SEPARATORS, Row, Splitter, split_line
from services.datasets.table import line_list, read_table

EXCEL_HINT = re.compile(r'"?sep=([\t;|,])"?[\t;|,]*\n')
QUOTED_COMMA = re.compile(r'\d,\d{3}"$', re.MULTILINE)
FIRST_TWO_LINES = re.compile(r"\n*+(.++)\n(?=(.++)\n\s*+\S)")
MOST_ROWS_SEARCHED = 10_000
FEWEST_YEARS, FEWEST_ROW_NUMBERS = 3, 8
NO_LINE_ENDS = "The file has no line ends. If curl sent it, use --data-binary, since -d removes them."


def read_delimited(text: str, limits: Limits, options: ReadOptions, notes: list[str]) -> Columns:
    # A spreadsheet may export a million empty rows below its data.
    text = text[: text.find("\n", len(text.rstrip(" \t,;|\n"))) + 1 or None]
    skip, delimiter = options.skip or 0, str(options.delimiter or "")
    if hint := EXCEL_HINT.match(text):
        skip = skip or 1
        delimiter = delimiter or next(name for name, mark in SEPARATORS.items() if mark == hint[1])
    delimiter = delimiter or _detect(text, skip, options)
    notes.append(
        "Format: a single column." if delimiter == "none" else f"Format: table, {delimiter}-separated."
    )

    if delimiter == "comma" and options.skip is None and options.header is None and (title := _prose(text)):
        skip = title[0].count("\n")
        notes.append(f"Line {skip} is left out as a heading: {title[1][:60]!r}.")
    rows = Splitter(text, delimiter, skip, options.comments is not False)

    def names_in_comment(first_line: int) -> list[str]:
        """As NumPy's savetxt and gnuplot write them."""
        comment = rows.comments.get(first_line - 1, "").lstrip("#%/ ")
        return split_line(comment, "whitespace" if delimiter == "none" else delimiter)

    written = read_table(rows, limits, options, notes, names_in_comment, quotes_row_names='\n"' in text)
    # Only a writer of CSV has a reason to quote "1,234".
    is_csv = delimiter == "none" and QUOTED_COMMA.search(text)
    columns = interpret(written, options, notes, "comma" if is_csv else delimiter)
    if "\n" not in text:
        if any(map(is_text, columns.values())):
            raise InvalidInput(NO_LINE_ENDS)
        notes.append(NO_LINE_ENDS)
    if rows.comments:
        if options.comments is None and is_text(next(iter(columns.values()))):
            _refuse_rows_among_comments(rows, len(columns))
        notes.append(f"Comments left out: {line_list(list(rows.comments))}.")
    if rows.first_multiline:
        notes.append(f"A quoted cell on line {rows.first_multiline} runs over several lines.")
    return columns


def _prose(text: str) -> re.Match[str] | None:
    """A title can split into as many cells as the table has, but it puts a space after its commas."""
    found = FIRST_TWO_LINES.match(text)
    if not found or ", " not in found[1] or '"' in found[1] or COMMENT.match(found[1]) or ", " in found[2]:
        return None
    following = split_line(found[2], "comma")
    return found if len(following) > 1 and is_names(following) and not COMMENT.match(found[2]) else None


def _refuse_rows_among_comments(rows: Splitter, width: int) -> None:
    for line, comment in rows.comments.items():
        cells = trimmed(split_line(comment, rows.delimiter))
        if re.match(r"#\S", comment) and len(cells) == width and any(map(is_number, cells)):
            raise InvalidInput(
                f"line {line} is ambiguous: {comment[:60]!r} may be a comment or a row. "
                "Add comments=true to leave it out, or comments=false to keep it"
            )


def _detect(text: str, skip: int, options: ReadOptions) -> str:
    samples = {
        name: _sample(Splitter(text, name, skip, options.comments is not False))
        for name in (*SEPARATORS, "whitespace", "none")
    }
    scores = {name: _score(sample) for name, sample in samples.items()}
    best = max(scores, key=scores.__getitem__)
    if not scores[best]:
        return "none"
    if best in ("comma", "whitespace") and _is_one_column(samples["none"], samples[best], best, options):
        return "none"
    return best


def _sample(rows: Splitter) -> list[Row]:
    sample: list[Row] = []
    # Quotes may make no sense under this delimiter; the full reading reports any that matter.
    with suppress(InvalidInput):
        sample.extend(
            islice(
                (row for row in islice(rows, MOST_ROWS_SEARCHED) if any(map(str.strip, row.cells))),
                SAMPLE_ROWS,
            )
        )
    return sample


def _score(sample: list[Row]) -> float:
    """High for rows of one width, full of numbers, under a row of names. 0 if nothing was split."""
    widths = Counter(len(row.cells) for row in reversed(sample))
    if not widths or 2 * widths[1] > len(sample) + _titles(sample):
        return 0
    width = max(widths, key=lambda each: (each > 1, widths[each]))
    if width == 1:
        return 0
    regular = [row.cells for row in sample if len(row.cells) == width]
    if len(regular) == 1 and len(sample[-1].cells) == 1 and len(sample) > 1:
        return 0
    cells = [cell.strip() for row in regular[-20:] for cell in row[:50]]
    numeric = sum(cell in MISSING or is_number(cell) for cell in cells) / len(cells)
    has_names = numeric > 0 and any(is_names(row) for row in regular[:2])
    return 2 * len(regular) / len(sample) + numeric + has_names / 2


def _titles(sample: list[Row]) -> int:
    """How many unsplit lines of text stand at the top."""
    return next((i for i, row in enumerate(sample) if len(row.cells) > 1 or is_number(row.cells[0])), 0)


def _is_one_column(whole: list[Row], split: list[Row], delimiter: str, options: ReadOptions) -> bool:
    """Whether lines like `1,5` or `1 234` are each one number."""
    lines = [row.cells[0].strip() for row in whole]
    start = next((i for i, line in enumerate(lines) if is_number(line)), len(lines))
    body = [line for line in lines[start:] if line not in MISSING]
    if not body or len(whole) != len(split):
        return False
    parts = [split_line(line, delimiter) for line in body if is_number(line)]
    widths = {len(each) for each in parts}
    heading = split[start - 1].cells if start else []
    is_csv_header = delimiter == "comma" and len(heading) > 1 and ", " not in lines[start - 1]
    if is_csv_header or (len(heading) > 1 and len(heading) in widths):
        may_be_one_name = delimiter == "comma" and not is_csv_header and _is_name_and_unit(heading)
        if not may_be_one_name or len(parts) < len(body) or (widths == {2} and _are_pairs(parts)):
            return False
        if options.decimal:
            return options.decimal == "comma"
        raise _one_or_two(whole[start], delimiter)
    if len(parts) < (len(body) / 2 if len(heading) == 1 else len(body)) or not all(
        map(_is_whole, lines[:start])
    ):
        return False
    has_unit = not all(is_number(cell) for each in parts for cell in each)
    has_leading_zero = any(re.match(r"0\d", each[-1]) for each in parts)
    if options.decimal == "comma" or widths == {1} or has_unit or has_leading_zero:
        return True
    if heading:
        may_be_row_names = len(parts) > 1 and all(each[0] == str(n) for n, each in enumerate(parts, 1))
        if widths != {2} or not may_be_row_names:
            return True
    elif 1 in widths and delimiter == "comma":
        return True
    elif widths != {2} or delimiter == "whitespace" or options.decimal or _are_pairs(parts):
        return False
    raise _one_or_two(whole[start], delimiter)


def _one_or_two(row: Row, delimiter: str) -> InvalidInput:
    return InvalidInput(
        f"the file is ambiguous: {row.cells[0]!r} on line {row.line} may be one number or two. "
        f"Add delimiter=none for one column, or delimiter={delimiter} for two"
    )


def _is_name_and_unit(heading: list[str]) -> bool:
    """As in `Weight, kg`, the usual heading where the decimal mark is a comma."""
    return len(heading) == 2 and len(heading[0]) > 2 and bool(heading[1] and UNIT.fullmatch(heading[1]))


def _are_pairs(pairs: list[list[str]]) -> bool:
    """Shown by a point, or by years or row numbers in front. 1,5 2,5 3,5 count up too, as midpoints do."""
    if any("." in cell for pair in pairs for cell in pair):
        return True
    firsts, seconds = zip(*pairs, strict=True)
    fewest = FEWEST_YEARS if len(firsts[0]) == len("1851") else FEWEST_ROW_NUMBERS
    return len(pairs) >= fewest and counts_up(list(firsts)) and len(set(seconds)) > 1


def _is_whole(line: str) -> bool:
    """Whether a line above the numbers is something other than a row of several numbers."""
    return not all(map(is_number, re.split(r"[,\s]+", line)))
