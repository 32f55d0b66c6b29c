"""The worker: a Faust app that counts, checkpoints and answers."""
