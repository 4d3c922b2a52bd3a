"""Seeded experiments on the rule, with confidence intervals, plots and CSV."""
