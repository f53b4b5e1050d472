import itertools
import re

import numpy as np
import pytest

from sparse_pseudoeig._io import line_check
from sparse_pseudoeig._io.line_check import count_plain_lines

LAYOUTS = [(0, 1), (0, 2), (2, 0), (2, 1), (2, 2)]


def by_regular_expression(text, indices, reals):
    words = [rb"[0-9]+"] * indices + [rb"-?([0-9]+[.]?[0-9]*|[.][0-9]+)([eE][+-]?[0-9]+)?"] * reals
    pattern = rb"[ \t]*(" + rb"[ \t]+".join(words) + rb")?[ \t]*\r?"
    lines = text.split(b"\n")[:-1]
    if all(re.fullmatch(pattern, line) for line in lines):
        return sum(bool(line.strip()) for line in lines), len(lines)
    return None


def test_every_short_line_is_judged_as_by_the_regular_expression():
    for characters in itertools.product(b"1.e- +", repeat=5):
        text = bytes(characters) + b"\n"
        assert count_plain_lines(text, 0, 1) == by_regular_expression(text, 0, 1), text


@pytest.mark.parametrize(("indices", "reals"), LAYOUTS)
def test_changed_text_is_judged_as_by_the_regular_expression(indices, reals, monkeypatch):
    monkeypatch.setattr(line_check, "SLICE_BYTES", 128)
    monkeypatch.setattr(line_check, "SAMPLE_BYTES", 16)
    rng = np.random.default_rng(0)
    verdicts = set()
    for _ in range(300):
        lines = [
            [
                *rng.choice(["1", "20", "34567"], indices),
                *rng.choice(["-1.25e-10", ".5", "3.", "7E+2"], reals),
            ]
            for _ in range(20)
        ]
        text = bytearray("".join(" ".join(words) + "\n" for words in lines).encode())
        text[rng.integers(len(text) - 1)] = rng.choice(list(b"0.eE+- \t\r\n,/:\0\xb1"))
        expected = by_regular_expression(bytes(text), indices, reals)
        assert count_plain_lines(bytes(text), indices, reals) == expected, text
        verdicts.add(expected is None)
    assert verdicts == {True, False}


@pytest.mark.parametrize("run", [b"1", b" "])
def test_a_fault_after_a_long_run_never_passes(run):
    for length in range(200):
        assert count_plain_lines(b"1" + run * length + b"x\n2\n", 0, 1) is None
