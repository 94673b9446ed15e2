"""What every method is built from: its declaration, its result, the solver, the diagnosis and the judge."""
