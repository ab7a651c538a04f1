"""Matching the predicted multiples to the data, and subtracting them."""
