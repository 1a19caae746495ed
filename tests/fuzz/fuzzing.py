"""Seeded mutations of valid input. Each must be accepted or refused in words, and soon.

Any other exception would be a 5xx, since these are the functions that the routes run.
"""

import json
import random
import re
import signal
import traceback
from contextlib import contextmanager
from functools import partial

from app.problems import refusal
from schemas.errors import InvalidInput
from schemas.settings import Limits
from services.compiled.cache import announcing
from services.datasets.encoding import decode, describe, encode
from services.datasets.reading import read_dataset
from services.datasets.writing import json_chunks
from services.jobs.admission import prepare
from services.jobs.api.documents import read_document
from services.jobs.resources import OwnedResources
from tests.fuzz import corpus

LIMITS = Limits(max_nodes=20_000, max_matrix_cells=100_000, max_body_bytes=1_000_000)
HANG_SECONDS = 20  # of CPU, where an input takes milliseconds
TOKEN = re.compile(r"\d+\.?\d*(?:[eE][-+]?\d+)?|\w+|<-|\s+|.", re.DOTALL)


def check_spec(body):
    prepare(read_document(body, LIMITS), OwnedResources(None, LIMITS, "")).model_dump_json()


def check_program(language, data, text):
    model = {"name": language, "code": text.decode(errors="replace")}
    check_spec(json.dumps({"model": model, "data": data, "seed": 1}).encode())


def read_file(content):
    dataset = read_dataset(content, LIMITS)
    describe(dataset).model_dump_json()
    list(json_chunks(decode(encode(dataset))))


PARSERS = {
    "bugs": (partial(check_program, "bugs", corpus.PROGRAM_DATA), corpus.PROGRAMS),
    "stan": (partial(check_program, "stan", corpus.STAN_DATA), corpus.STAN_PROGRAMS),
    "r": (read_file, corpus.R_DUMPS),
    "tables": (read_file, corpus.TABLES),
    "json": (read_file, corpus.JSON_DATA),
    "specs": (check_spec, corpus.SPECS),
}


def mutant(parser, seed):
    """Most changes swap a token for one of its kind, which gets past the syntax to what lies behind it."""
    dice, samples = random.Random(f"{parser} {seed}"), PARSERS[parser][1]
    tokens, others = TOKEN.findall(dice.choice(samples)), TOKEN.findall("".join(samples))
    for _ in range(dice.choice([1, 1, 1, 2, 2, 3, 6])):
        start = dice.randrange(len(tokens) + 1)
        stop = start + dice.choice([1, 1, 2, 5, 20])
        match dice.randrange(8):
            case 0:
                del tokens[start:stop]
            case 1:
                tokens[start:start] = tokens[start:stop] * dice.choice([1, 2, 200])
            case 2:
                tokens[start : start + dice.randrange(2)] = [dice.choice(corpus.WORDS)]
            case 3:
                tokens[start:start] = others[(first := dice.randrange(len(others))) : first + stop - start]
            case 4 | 5:
                _swap(tokens, str.isdigit, corpus.NUMBERS, dice)
            case _:
                _swap(tokens, str.isalpha, [each for each in others if each[0].isalpha()], dice)
    content = bytearray("".join(tokens).encode(dice.choice(["utf-8"] * 30 + ["utf-16", "cp1252"]), "replace"))
    if content and dice.random() < 0.05:
        content[dice.randrange(len(content))] = dice.randrange(256)
    return bytes(content[: dice.randrange(len(content) + 1)] if dice.random() < 0.05 else content)


def _swap(tokens, is_kind, replacements, dice):
    if places := [place for place, token in enumerate(tokens) if is_kind(token[0])]:
        tokens[dice.choice(places)] = dice.choice(replacements)


class Hang(BaseException):
    pass


@contextmanager
def _cpu_limit():
    def hang(*_):
        raise Hang

    def allow(seconds):
        signal.setitimer(signal.ITIMER_PROF, seconds)

    signal.signal(signal.SIGPROF, hang)
    allow(HANG_SECONDS)
    try:
        with announcing(lambda _: allow(0), lambda: allow(HANG_SECONDS)):
            yield
    finally:
        allow(0)


def verdict(parser, content):
    """`accepted`, `refused`, or else a traceback."""
    try:
        with _cpu_limit():
            try:
                PARSERS[parser][0](content)
            except InvalidInput as fault:
                assert json.loads(refusal(fault).body)["detail"]
                return "refused"
    except (Exception, Hang):
        return traceback.format_exc(-4)
    return "accepted"
