"""What the exact sample says of a whole stream: the estimators' errors, and its diversity."""
