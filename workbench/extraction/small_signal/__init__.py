"""What the small-signal circuits share: the fit over a grid of biases, its verdict, the plots and the subcircuit."""
