"""The fitting workspace: a model card by a staged strategy, for any family of devices."""
