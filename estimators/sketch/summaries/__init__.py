"""What a sketch keeps token by token beside its counts: the top tokens, and an exact sample."""
