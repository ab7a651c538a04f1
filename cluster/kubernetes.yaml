# Workers as pods, through the dask operator. The input and output must be on object storage.
workers: {minimum: 4, maximum: 256}
memory: 4GB
kubernetes:
  image: upwave:0.1.0  # build it from cluster/Dockerfile, and push it where the nodes can pull it
  namespace: default
