"""`soi-bjt`: the parasitic bipolar transistor of an SOI MOSFET, from INT_BJT, Gummel and IC/VCE data."""
