"""Fuzzers on a few seeded inputs, which needs no atheris."""

import random

import pytest

from tests.fuzz import avro_bodies, json_fields, log_lines, values


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fuzzer", "inputs"), [(avro_bodies, 600), (json_fields, 200), (log_lines, 200), (values, 600)]
)
def test_it_finds_nothing(fuzzer, inputs):
    rng = random.Random(0)
    for _ in range(inputs):
        fuzzer.check(rng.randbytes(rng.randrange(40)))
