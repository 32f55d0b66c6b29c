"""The whole pipeline in one process, held against exact counts.

The demo keeps a count-min sketch and one sized by `memory`, of equal bytes, and fails unless every
counter of the first is right. So that collisions matter, the default width is about a 32nd of the
distinct tokens. The tokens shown are chosen by their exact counts alone. Error and coverage are
over 1,000 seeded draws from the text, and 1,000 from its vocabulary.
"""
