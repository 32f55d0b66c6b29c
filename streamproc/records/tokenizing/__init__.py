"""From text to tokens. What each tokenizer does is part of the stored format."""
