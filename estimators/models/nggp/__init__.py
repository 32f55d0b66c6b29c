"""The default estimator: a fitted power-law prior, and noise measured on the sketch itself."""
