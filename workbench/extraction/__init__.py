"""The fitting core, and one module per method."""
