"""From a workflow to its stages, their cache keys and their sizes."""
