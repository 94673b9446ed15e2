"""The whole card of a diode: what its curves show, its family, its estimates and its recipe."""
