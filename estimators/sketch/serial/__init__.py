"""The bytes of a sketch, which `layout` describes."""

from estimators.sketch.serial.layout import NewerFormatError, Pair, SketchContents, decode, encode

__all__ = ["NewerFormatError", "Pair", "SketchContents", "decode", "encode"]
