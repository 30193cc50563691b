# An image for the head and the workers of a Ray cluster. UNTESTED: it has not been built, or run on a GPU.
#
#   docker build -f deploy/Dockerfile -t volsweep:gpu .
#
# CUDA's libraries come as Python packages, so the host needs only a driver for CUDA 13 and NVIDIA's container toolkit.
# The driver of a sweep must run the same Python and package versions as the workers.
ARG PYTHON_VERSION=3.11
FROM python:${PYTHON_VERSION}-slim

# KubeRay's health probes may call wget.
RUN apt-get update && apt-get install --yes --no-install-recommends wget && rm -rf /var/lib/apt/lists/*

WORKDIR /src
COPY pyproject.toml constraints.txt README.md ./
COPY conf conf
COPY experiments experiments
COPY grid grid
COPY kernels kernels
RUN pip install --no-cache-dir --constraint constraints.txt ".[gpu,s3,postgres,client]" "ray[default]"

RUN useradd --create-home --uid 1000 ray
USER 1000
WORKDIR /home/ray
# A head node that lacks this file asks cloud metadata addresses where it runs, even with usage statistics off.
RUN echo '{}' > ray_bootstrap_config.yaml

ENV NVIDIA_DRIVER_CAPABILITIES=compute,utility \
    XLA_PYTHON_CLIENT_PREALLOCATE=false \
    RAY_USAGE_STATS_ENABLED=0 \
    MLFLOW_DISABLE_TELEMETRY=true

CMD ["volsweep", "doctor"]
