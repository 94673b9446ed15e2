"""The extraction methods, one module or small package each."""
