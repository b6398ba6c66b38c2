FROM python:3.12-slim
ENV PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1
WORKDIR /source

# Only `lagcast follow` needs git.
RUN apt-get update && apt-get install --yes --no-install-recommends git && rm -rf /var/lib/apt/lists/*

# The locked packages come before the source, so that an upgrade which leaves the lock alone downloads none of them.
COPY docker/requirements.txt docker/constraints.txt ./
RUN pip install --no-deps -r requirements.txt

# EXTRAS="[b2f]" adds torch. PyPI's build brings gigabytes of CUDA, so only docker/compose.gpu.yml asks for that one.
ARG EXTRAS=""
ARG TORCH_INDEX=https://download.pytorch.org/whl/cpu
RUN if [ -n "$EXTRAS" ]; then \
      pip install -c constraints.txt --no-deps --index-url "$TORCH_INDEX" torch && \
      pip install -c constraints.txt torch torch-geometric; \
    fi

COPY pyproject.toml README.md lagcast_command.py ./
COPY lagcast lagcast
COPY app app
COPY workers workers
COPY migrations migrations
RUN pip install -c constraints.txt ".${EXTRAS}" && useradd --create-home --uid 10001 lagcast

USER lagcast
WORKDIR /home/lagcast
# A new volume takes the owner of the folder that it is mounted on.
RUN mkdir lagcast-data
ENV NUMBA_CACHE_DIR=/home/lagcast/.cache/numba PYTHONUNBUFFERED=1
EXPOSE 8000
CMD ["lagcast", "serve", "--host", "0.0.0.0"]
