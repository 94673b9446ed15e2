"""Examines a card or a library: its errors in each case, and how it behaves where nothing was measured."""
