"""What computes a model's currents and admittances."""
