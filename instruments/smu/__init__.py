"""DC source-measure analyzers."""
