"""diode-admittance: a diode's small-signal circuit with negative capacitance, and where C changes sign."""
