"""The estimators of Dolera, Favaro and Peluchetti (AISTATS 2021), as published."""
