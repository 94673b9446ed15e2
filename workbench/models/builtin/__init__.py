"""The equations of the models that are built in."""
