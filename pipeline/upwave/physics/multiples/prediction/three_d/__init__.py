"""The series over the whole sea surface, across cables and sail lines."""
