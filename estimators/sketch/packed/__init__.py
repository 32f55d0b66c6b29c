"""The counts of a sketch of a given memory: a table of tokens, and counters for the rest.

- A token's hash picks a bucket of 64 bytes, and gives the token a tag of 23 bits (`bucket`).
- An entry holds a tag and a count in 2 to 11 bytes. As a bucket fills, entries with small counts
  keep less of their tags, down to 12 bits. A token with no entry may then match another's tag.
- In a full bucket, a new token of weight w replaces the smallest entry, of count c, with
  probability w / c. The loser's count goes to the counters (`counting`, `remainder`).
- A merge adds the counters and the entries, and then moves each bucket's smallest entries to the
  counters until the others fit (`merging`).
"""
