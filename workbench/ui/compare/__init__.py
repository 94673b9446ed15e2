"""The view that compares devices: a table of their parameters, and a plot of one against size or temperature."""
