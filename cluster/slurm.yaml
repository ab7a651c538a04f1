# Workers as SLURM jobs, asked for as the work demands. They use the Python that runs upwave.
workers: {minimum: 1, maximum: 256}
memory: 4GB
slurm:
  queue: compute
  walltime: "04:00:00"
  workers_per_job: 16
