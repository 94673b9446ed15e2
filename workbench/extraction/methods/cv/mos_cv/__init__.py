"""mos-cv: oxide thickness, flat-band voltage and doping from the C-V curve of a MOS capacitor or a MOSFET's gate."""
