"""The spot: large live readouts of a bias that is held."""
