"""Step-by-step dialogs: calibration and de-embedding."""
