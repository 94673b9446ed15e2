"""The project: tree, provenance, undo and storage."""
