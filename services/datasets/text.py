"""From bytes to text with plain line ends, however it was saved."""

import codecs
import re

import charset_normalizer

from schemas.errors import InvalidInput

BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
LATIN_CODE_PAGES = ("cp1252", "cp1250", "mac_roman", "cp850")
OTHER_CODE_PAGES = [
    "cp1251",
    "koi8_r",
    "cp866",
    "cp1253",
    "cp1255",
    "cp1256",
    "cp932",
    "gbk",
    "cp949",
    "big5",
]
USUAL_SIGNS = "°µ€£²±§\u00a0\u2013\u2014\u2019\u201c\u201d"
CONTROL = re.compile(r"[\x00-\x08\x0e-\x1b]")
FENCED = re.compile(r"\s*```\w*(\n.*\n)```\s*", re.DOTALL)  # pasted from Markdown
SAMPLE_BYTES = 20_000


def decode_text(content: bytes, encoding: str | None, notes: list[str]) -> str:
    """A byte-order mark outranks `encoding`, which outranks a guess."""
    mark = next((mark for mark in BYTE_ORDER_MARKS if content.startswith(mark)), None)
    if mark:
        encoding = BYTE_ORDER_MARKS[mark]
        notes.append(f"Encoding: {encoding.upper()}, with a byte-order mark.")
    encoding = encoding or _detect(content, notes)
    try:
        text = content.decode(encoding)
        text.encode()  # some codecs let half a surrogate pair through
    except UnicodeError as error:
        raise InvalidInput(f"the file is not valid {encoding}: {error}") from None
    except (LookupError, ValueError):
        raise InvalidInput(
            f"encoding={encoding!r} is not a known text encoding; try utf-8 or cp1252"
        ) from None
    text = text.replace("\ufeff", "").replace("\u200b", "").rstrip("\x1a\x00")
    if control := CONTROL.search(text):
        raise InvalidInput(
            f"the file is in no known format: it is not text, having the control character {control[0]!r} "
            f"at position {control.start():,}. If it is text, name its encoding, as in encoding=utf-16-le"
        )
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if fenced := FENCED.fullmatch(text):
        text = fenced[1]
    return text if "\n" in text.rstrip("\n") else re.sub("[\x85\u2028\u2029]", "\n", text)


def _detect(content: bytes, notes: list[str]) -> str:
    head = content[:SAMPLE_BYTES]
    for encoding, high_bytes in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if high_bytes.count(0) > max(len(head) / 4, head.count(0) * 0.8):
            notes.append(f"Encoding: {encoding.upper()}.")
            return encoding
    try:
        content.decode("utf-8")
    except UnicodeDecodeError as error:
        sound = content.decode("utf-8", "replace")
        faults = sound.count("\ufffd")
        if len(sound) - len(sound.encode("ascii", "ignore")) > 2 * faults:
            line = content.count(b"\n", 0, error.start) + 1
            raise InvalidInput(
                f"the file is UTF-8 but for the byte 0x{content[error.start]:02x} on line {line}. "
                "Mend that, or name the file's code page, as in encoding=cp1252"
            ) from None
        start = max(content.rfind(b"\n", 0, error.start) + 1, error.start - 200)
    else:
        return "utf-8"
    lines = [line for line in content[start : start + SAMPLE_BYTES].splitlines() if not line.isascii()]
    encoding = _guess_code_page(b"\n".join(lines))
    example = lines[0].decode(encoding, "replace")[:60]
    notes.append(
        f"Encoding: not UTF-8, so taken for {encoding}, which gives {example!r}. "
        "If that is wrong, name the code page, as in encoding=cp1250."
    )
    return encoding


def _guess_code_page(sample: bytes) -> str:
    """Statistical detectors need sentences. Accents within Latin words are better judged one by one."""
    in_runs = sum(map(len, re.findall(rb"[\x80-\xff]{3,}|(?:[\x81-\x9f][\x40-\xfc]){3,}", sample)))
    if 2 * in_runs > len(re.findall(rb"[\x80-\xff]", sample)):
        words = b" ".join(re.findall(rb"[\x80-\xff][\x40-\xff]*", sample))
        best = charset_normalizer.from_bytes(words, cp_isolation=OTHER_CODE_PAGES).best()
        if best:
            return best.encoding
    return max(LATIN_CODE_PAGES, key=lambda encoding: _plausibility(sample.decode(encoding, "replace")))


def _plausibility(text: str) -> int:
    score = 0
    for before, character, after in zip(" " + text, text, text[1:] + " ", strict=False):
        if character == "\ufffd":
            score -= 1000
        elif character.isascii():
            continue
        elif character.isalpha():
            score += character.islower() or not before.isalpha() or not (before.islower() or after.islower())
        else:
            score += character in USUAL_SIGNS and (
                character in "\u2019\u00a0" or not (before + after).isalpha()
            )
    return score
