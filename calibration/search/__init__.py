"""The parameter vector and the bounded solver that all fits share."""
