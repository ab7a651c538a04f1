"""One module for each workflow step: its options, its passes, its call into physics."""
