# A 3D survey on S3, with a file for each sail line. Start it with `upwave submit`.
input:
  pressure: s3://survey/raw/*.sgy
steps:
  - remove_direct_wave
  - deghost_receiver: {depth: estimate}
  - deghost_source
  - remove_multiples: {terms: all}
output:
  directory: s3://survey/run
  segy: s3://survey/processed/{name}.sgy
  intermediates: delete
cluster: ../cluster/kubernetes.yaml
