# Workers as EC2 instances. The input and output must be on S3, which the instances' role opens.
workers: 16
threads: 4
memory: 14GB
cloud:
  provider: aws
  image: upwave:0.1.0  # build it from cluster/Dockerfile, and push it where the instances can pull it
  # allow: [203.0.113.7/32]  # your own address, if you run upwave outside the instances' VPC
  options:
    region: eu-west-1
    instance_type: m7i.xlarge
    iam_instance_profile: {Name: upwave}
