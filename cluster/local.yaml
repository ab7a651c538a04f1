# This machine. Without a cluster section, a run starts one worker for each core.
workers: 2
memory: 4GB
