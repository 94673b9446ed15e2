"""Model cards by staged fits: strategies, families of devices, and each model's recipe."""
