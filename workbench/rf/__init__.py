"""Two-port maths on stacked arrays, calibration and de-embedding."""
