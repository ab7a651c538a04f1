"""The bytes and headers of SEG-Y and SU files."""
