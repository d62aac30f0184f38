"""The closed-form filter for any large homogeneous class (Gagliardini and Gouriéroux 2009)."""
