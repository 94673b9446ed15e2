"""mosfet-nqs: Jang's non-quasi-static small-signal circuit of a MOSFET."""
