"""The steps that remove multiples."""
