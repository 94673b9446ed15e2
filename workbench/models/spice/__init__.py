"""Reading and writing SPICE text."""
