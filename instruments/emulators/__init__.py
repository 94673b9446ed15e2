"""The instruments' wire protocols, served on 127.0.0.1."""
