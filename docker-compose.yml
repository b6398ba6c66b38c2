name: lagcast

x-lagcast: &lagcast
  build: {context: ., dockerfile: docker/Dockerfile}
  restart: unless-stopped
  init: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  stop_grace_period: 30s
  environment: &environment
    LAGCAST_DATABASE_URL: postgresql://lagcast@postgres/lagcast
    PGPASSWORD: ${POSTGRES_PASSWORD:?set it in .env}  # Not in the URL, where @, /, : and % would need escaping.
    LAGCAST_BROKER_URL: redis://redis:6379/0
    LAGCAST_METHODS: ${LAGCAST_METHODS:-auto,quantile,forest,b2f}
    # A name with no value is passed on from .env or the shell, if it is set there.
    LAGCAST_DATABASE_TIMEOUT_SECONDS:
    LAGCAST_FILE_WAIT_SECONDS:
    LAGCAST_KEEP_ASKED_SECONDS:
    LAGCAST_KEEP_JOBS_DAYS:
    LAGCAST_KEEP_MODELS_DAYS:
    LAGCAST_KEEP_NOWCASTS_DAYS:
    LAGCAST_LEASE_SECONDS:
    LAGCAST_LOG_FORMAT:
    LAGCAST_MAX_ASKED_JOBS:
    LAGCAST_MAX_BODY_MB:
    LAGCAST_MAX_EXPANDED_MB:
    LAGCAST_MAX_PENDING_JOBS:
    LAGCAST_MAX_ROWS:
    LAGCAST_MAX_SERIES:
    LAGCAST_SWEEP_SECONDS:
    LAGCAST_THREADS:
    LAGCAST_UPLOAD_WAIT_SECONDS:
  depends_on:
    migrate: {condition: service_completed_successfully}
    redis: {condition: service_healthy}

services:
  migrate:
    <<: *lagcast
    command: [lagcast, migrate]
    restart: "no"
    depends_on:
      postgres: {condition: service_healthy}

  api:
    <<: *lagcast
    command: [lagcast, serve, --host, 0.0.0.0, --port, "8000"]
    environment:
      <<: *environment
      LAGCAST_WRITE_KEYS: ${LAGCAST_WRITE_KEYS:?set it in .env}
      LAGCAST_READ_KEYS:
      LAGCAST_CORS_ORIGINS:
      LAGCAST_ROOT_PATH:
    ports: ["${LAGCAST_BIND:-127.0.0.1}:${LAGCAST_PORT:-8000}:8000"]
    healthcheck:
      # Docker may give every container an HTTP_PROXY, which is not to be asked.
      test: [CMD, python, -c, "import urllib.request as r; r.build_opener(r.ProxyHandler({})).open('http://127.0.0.1:8000/ready')"]
      interval: 15s

  cpu-worker:
    <<: *lagcast
    command: [lagcast, worker, --queue, cpu]

  gpu-worker:  # On the CPU, unless docker/compose.gpu.yml is added.
    <<: *lagcast
    build: {context: ., dockerfile: docker/Dockerfile, args: {EXTRAS: "[b2f]"}}
    command: [lagcast, worker, --queue, gpu]

  scheduler:
    <<: *lagcast
    command: [lagcast, scheduler]

  follower:  # Only with COMPOSE_PROFILES=follow. It is a client of the API, and reaches no database.
    <<: *lagcast
    profiles: [follow]
    command: [lagcast, follow, "/sources/${LAGCAST_FOLLOW:-sources.toml}", --url, "http://api:8000"]
    environment:
      LAGCAST_KEY: ${LAGCAST_FOLLOW_KEY:-}
      LAGCAST_CACHE_DIR: /home/lagcast/lagcast-data/cache
      LAGCAST_MAX_EXPANDED_MB:
      LAGCAST_MAX_ROWS:
      SOCRATA_APP_TOKEN:
      DELPHI_EPIDATA_KEY:
      no_proxy: api,${NO_PROXY:-localhost}  # Docker may give every container an HTTP_PROXY, which would see the key.
    volumes: ["./sources:/sources:ro", "follower:/home/lagcast/lagcast-data"]
    depends_on:
      api: {condition: service_healthy}

  postgres:
    image: postgres:17
    user: postgres
    restart: unless-stopped
    environment:
      POSTGRES_USER: lagcast
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set it in .env}
    volumes: ["postgres:/var/lib/postgresql/data"]
    healthcheck:
      test: [CMD, pg_isready, -h, 127.0.0.1, -U, lagcast]
      interval: 3s
      retries: 20

  redis:
    image: redis:7
    user: redis
    restart: unless-stopped
    command: [redis-server, --save, ""]  # It only wakes workers, so nothing in it is worth keeping.
    healthcheck:
      test: [CMD, redis-cli, ping]
      interval: 3s

volumes:
  postgres:
  follower:
