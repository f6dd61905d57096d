# One image for the head, the workers and the job's submitter. Build it from the root of the checkout:
#     docker build -f deploy/Dockerfile -t mpcsim:0.7.0 .
FROM python:3.11-slim

# KubeRay's health probes may call wget.
RUN apt-get update && apt-get install -y --no-install-recommends wget && rm -rf /var/lib/apt/lists/*

COPY pyproject.toml README.md /source/
COPY mpcsim /source/mpcsim
COPY algorithms /source/algorithms
# Ray Jobs needs the dashboard, which comes with ray[default].
RUN pip install --no-cache-dir /source "ray[default]" && rm -rf /source

RUN useradd --create-home --uid 1000 ray
USER 1000
WORKDIR /home/ray
ENV NUMBA_CACHE_DIR=/home/ray/kernels
