"""Methods that take S-parameters."""
