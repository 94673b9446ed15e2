"""series-parasitics: section 8.3 of Jang, "Small-Signal Modeling of RF CMOS", and a joint fit of the same sweeps."""
