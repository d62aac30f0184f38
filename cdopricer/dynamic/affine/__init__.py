"""Affine default counts with frailty and contagion (Gouriéroux, Monfort and Renne 2013)."""
