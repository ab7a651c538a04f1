# From the repository's root: docker build -f cluster/Dockerfile -t upwave:0.1.0 .
FROM python:3.11-slim

COPY pyproject.toml constraints.txt README.md LICENSE /src/
COPY pipeline /src/pipeline
RUN pip install --no-cache-dir --constraint /src/constraints.txt "/src[s3,cloud]" && rm -r /src

RUN useradd --create-home upwave
USER upwave
WORKDIR /home/upwave
ENV NUMBA_CACHE_DIR=/tmp/numba
CMD ["upwave", "--help"]
