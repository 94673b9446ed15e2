"""hicum-low-current: C10, QP0 and HJEI of HICUM/L2, as far as a Gummel plot can tell them, after D. Céli."""
