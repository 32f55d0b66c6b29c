"""The inner product and the cosine of two streams' counts."""
