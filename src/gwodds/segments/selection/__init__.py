"""Which times are analysed: the candidates, valid data and the context."""
