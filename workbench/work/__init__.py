"""What works on a whole project: worker processes, wafer runs, comparison and reports."""
