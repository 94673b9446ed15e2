"""The card of a partially depleted SOI MOSFET: a MOSFET whose body may float, with its bipolar transistor."""
