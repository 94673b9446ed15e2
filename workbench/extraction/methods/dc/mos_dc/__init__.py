"""mos-dc: a MOSFET's threshold, swing and other DC figures at each body bias, read from its curves without a model."""
