"""Running a wafer plan into a project, and the record that the run leaves there."""
