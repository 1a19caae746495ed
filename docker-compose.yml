# One machine:       docker compose up --build
# Celery workers:    docker compose --profile cluster up --build --scale worker=3 cluster-api worker

x-chainyard: &chainyard
  image: chainyard
  build:
    context: .
    args:
      BASE_IMAGE: ${BASE_IMAGE:-python:3.11-slim-bookworm}
  init: true
  restart: unless-stopped

x-access: &access
  CHAINYARD_API_KEYS: ${CHAINYARD_API_KEYS:-}
  # Acceptable only because the ports below are published on 127.0.0.1. Keys, if set, still apply.
  CHAINYARD_ALLOW_UNAUTHENTICATED: "true"

x-cluster: &cluster
  CHAINYARD_DATABASE_URL: postgresql://chainyard:${POSTGRES_PASSWORD:-chainyard}@postgres/chainyard
  CHAINYARD_BROKER_URL: redis://redis:6379/0

x-backends: &backends
  postgres:
    condition: service_healthy
  redis:
    condition: service_healthy

services:
  chainyard:
    <<: *chainyard
    environment: *access
    ports:
      - 127.0.0.1:${PORT:-8000}:8000
    volumes:
      - data:/data

  cluster-api:
    <<: *chainyard
    profiles: [cluster]
    environment:
      <<: [*access, *cluster]
    ports:
      - 127.0.0.1:${CLUSTER_PORT:-8001}:8000
    depends_on: *backends

  worker:
    <<: *chainyard
    profiles: [cluster]
    command: [worker]
    environment: *cluster
    healthcheck:
      disable: true # the image's check asks the API, which a worker does not run
    depends_on: *backends

  postgres:
    image: postgres:16
    profiles: [cluster]
    restart: unless-stopped
    environment:
      POSTGRES_USER: chainyard
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:-chainyard}
    healthcheck:
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, chainyard]
      interval: 5s
      retries: 12
    volumes:
      - postgres:/var/lib/postgresql/data

  redis:
    image: redis:7
    profiles: [cluster]
    restart: unless-stopped
    command: [redis-server, --save, ""] # the database is the only record
    healthcheck:
      test: [CMD, redis-cli, ping]
      interval: 5s
      retries: 12

volumes:
  data:
  postgres:
