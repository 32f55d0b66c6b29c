"""What an operator does to the stored counts. None of it needs a running worker."""
