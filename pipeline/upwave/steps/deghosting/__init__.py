"""The steps that remove ghosts or predict the wavefield."""
