"""bjt-dc: beta, saturation current, ideality and Early voltage of a bipolar transistor, forward and reverse."""
