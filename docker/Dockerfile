FROM python:3.12-slim

WORKDIR /source
COPY pyproject.toml README.md lagcast_command.py ./
COPY lagcast lagcast
COPY app app
COPY workers workers
COPY migrations migrations
ARG EXTRAS=""
RUN pip install --no-cache-dir ".${EXTRAS}" && useradd --create-home --uid 10001 lagcast

USER lagcast
WORKDIR /home/lagcast
ENV NUMBA_CACHE_DIR=/home/lagcast/.cache/numba PYTHONUNBUFFERED=1
EXPOSE 8000
CMD ["lagcast", "serve", "--host", "0.0.0.0"]
