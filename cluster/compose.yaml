# A scheduler and two workers that share the folder named in DATA:
#   export DATA=$PWD OWNER=$(id -u):$(id -g)
#   docker compose -f cluster/compose.yaml up --build --detach
#   docker compose -f cluster/compose.yaml run client run workflow.yaml --scheduler scheduler:8786
x-upwave: &upwave
  image: upwave:0.1.0
  user: ${OWNER:?set OWNER to your uid:gid}
  environment: {HOME: /tmp}
  working_dir: /data
  volumes: ["${DATA:?set DATA to the folder with the workflow}:/data"]

services:
  scheduler:
    <<: *upwave
    build: {context: .., dockerfile: cluster/Dockerfile}
    command: dask scheduler
    ports: ["127.0.0.1:8787:8787"]
  worker:
    <<: *upwave
    command: dask worker scheduler:8786 --nthreads 1 --memory-limit 4GB
    depends_on: [scheduler]
    deploy: {replicas: 2}
  client:
    <<: *upwave
    entrypoint: upwave
    profiles: [client]
