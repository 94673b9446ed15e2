"""The project in the window: its tree, and the commands that open, import, edit and report."""
