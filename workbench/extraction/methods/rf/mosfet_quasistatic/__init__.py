"""mosfet-quasistatic: the charge-conserving small-signal circuit of Kwon, Je, Lee and Shin."""
