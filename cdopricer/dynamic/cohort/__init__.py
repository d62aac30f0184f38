"""Binomial counts on a latent Gaussian factor (Gagliardini and Gouriéroux 2009, 3.2 and 4.2)."""
