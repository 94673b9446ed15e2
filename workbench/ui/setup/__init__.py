"""Setting up a measurement, and running it."""
