"""What a network analyzer sees of the virtual devices."""
