"""four-terminal: the 16 capacitances and 16 conductances of a MOSFET, from a four-port file or a simulator's table."""
