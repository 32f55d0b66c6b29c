"""Finds a regular expression's matches in time that grows with the text's length alone.

Python's `re` can take exponential time. RE2 takes quadratic time to find all matches of some
patterns, such as `a*b|a`, and its `\\b` knows only ASCII. So Python parses the pattern, and a
compiled loop runs it.
"""

from streamproc.records.tokenizing.pattern.matching import TOO_MUCH_WORK, Captures, Pattern

__all__ = ["TOO_MUCH_WORK", "Captures", "Pattern"]
