"""The bytes of a sketch. docs/formats.md describes them."""

from estimators.sketch.serial.layout import NewerFormatError, Pair, SketchContents, decode, encode

__all__ = ["NewerFormatError", "Pair", "SketchContents", "decode", "encode"]
