"""A wafer in the window: its plan, and its run."""
