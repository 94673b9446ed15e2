"""Methods that take currents against voltages."""
