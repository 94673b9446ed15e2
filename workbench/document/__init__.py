"""The project: tree, provenance, undo and storage."""

from workbench._moved import forward

__getattr__ = forward(__name__)
