"""ldmos-small-signal: the equivalent circuit of an LDMOS transistor, with a drain resistance that follows the bias."""
