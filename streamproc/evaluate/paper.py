"""The Zipf grid of Dolera, Favaro and Peluchetti (AISTATS 2021), Tables 1 and 2."""

from streamproc.evaluate.streams import Stream
from streamproc.evaluate.trials import Design

TOKENS = 500_000
EXPONENTS = (1.3, 1.6, 1.9, 2.2, 2.5)
SHAPES = ((320, 2), (160, 4))


def grid(seed: int, trials: int, level: float) -> list[tuple[Stream, Design]]:
    streams = [Stream.zipf(exponent, TOKENS, seed) for exponent in EXPONENTS]
    return [(stream, Design(*shape, seed, trials, level)) for shape in SHAPES for stream in streams]
