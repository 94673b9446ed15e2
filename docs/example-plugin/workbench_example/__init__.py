"""An example plug-in for Probe Workbench. Each module adds one thing, and pyproject.toml names them."""
