# CI does not build this image, and it has not been built.
#   docker build -t pdl . && docker run --rm pdl
FROM python:3.11-slim

RUN apt-get update \
    && apt-get install -y --no-install-recommends gcc libc6-dev git \
    && rm -rf /var/lib/apt/lists/*

COPY . /opt/pdl
RUN pip install --no-cache-dir -c /opt/pdl/constraints.txt /opt/pdl

RUN useradd --create-home pdl
USER pdl
RUN pdl init /home/pdl/workspace
WORKDIR /home/pdl/workspace
CMD ["pdl", "run"]
