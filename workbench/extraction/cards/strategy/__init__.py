"""Model cards by staged fits."""
