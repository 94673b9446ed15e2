"""ldmos-dc: a graded channel and a non-linear drift resistance, from transfer and output curves."""
