"""The steps that prepare the data for deghosting."""
