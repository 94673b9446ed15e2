"""Results across a project's devices: the gathered table, its population and its corners."""
