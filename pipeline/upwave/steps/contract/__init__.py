"""What a step declares, and the passes that it asks the engine to run."""
