"""ft-fmax: a transistor's transit frequency and maximum frequency of oscillation at each bias, and their peaks."""
