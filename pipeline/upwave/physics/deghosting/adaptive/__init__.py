"""Time-variant deghosting, with ghost delays found in the data."""
