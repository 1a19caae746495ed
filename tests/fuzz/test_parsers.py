import pytest

from tests.fuzz.fuzzing import PARSERS, mutant, verdict

MUTANTS = 400


@pytest.mark.parametrize("parser", PARSERS)
def test_mutations_of_valid_input_are_accepted_or_refused_in_words(parser):
    assert {verdict(parser, sample.encode()) for sample in PARSERS[parser][1]} == {"accepted"}
    verdicts = {verdict(parser, content := mutant(parser, seed)): content for seed in range(MUTANTS)}
    assert verdicts.keys() == {"accepted", "refused"}, verdicts


def test_a_crash_is_reported(monkeypatch):
    monkeypatch.setitem(PARSERS, "faulty", (lambda content: content[1], []))
    assert "IndexError" in verdict("faulty", b"")
