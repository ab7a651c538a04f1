"""The passes that predict multiples across cables and sail lines."""
