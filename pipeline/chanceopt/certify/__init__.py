"""The bracket on the optimum: one search, its bounding methods, and the certificate."""
