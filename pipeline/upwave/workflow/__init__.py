"""The workflow file: its schema and its reader."""
