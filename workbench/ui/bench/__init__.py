"""The bench in the window: its instruments, their wiring and their state."""
