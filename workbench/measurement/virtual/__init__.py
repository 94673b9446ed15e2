"""The virtual bench: emulated instruments, and the devices behind them."""
