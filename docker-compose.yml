# Needs POSTGRES_PASSWORD (letters and digits), in the environment or in a file named .env.
# Every other setting in that file reaches all of hourahead's processes.
name: hourahead

x-logging: &logging
  driver: json-file
  options: {max-size: 20m, max-file: "5"}

x-process: &process
  build: .
  init: true
  restart: unless-stopped
  stop_grace_period: 30s
  logging: *logging
  env_file:
    - {path: .env, required: false}
  environment:
    HOURAHEAD_DATABASE_URL: postgresql://hourahead:${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD}@postgres/hourahead
    HOURAHEAD_BROKER_URL: redis://redis:6379/0
  depends_on:
    migrate: {condition: service_completed_successfully}
    redis: {condition: service_healthy}

services:
  migrate:
    <<: *process
    command: [hourahead, migrate]
    restart: "no"
    depends_on:
      postgres: {condition: service_healthy}

  api:
    <<: *process
    command: [hourahead, serve, --host, 0.0.0.0, --port, "8000"]
    ports: ["127.0.0.1:8000:8000"]
    healthcheck:
      test: [CMD, python, -c, "import urllib.request; urllib.request.urlopen('http://127.0.0.1:8000/readyz')"]
      interval: 10s
      timeout: 5s
      start_period: 20s

  clearing-worker:
    <<: *process
    command: [hourahead, worker, --queue, hour_ahead]

  dispatch-worker:
    <<: *process
    command: [hourahead, worker, --queue, real_time]

  study-worker:
    <<: *process
    command: [hourahead, worker, --queue, study]

  scheduler:
    <<: *process
    command: [hourahead, scheduler]

  postgres:
    image: postgres:15
    logging: *logging
    restart: unless-stopped
    environment:
      POSTGRES_USER: hourahead
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD}
    volumes: ["database:/var/lib/postgresql/data"]
    healthcheck:
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, hourahead]
      interval: 2s
      retries: 30

  redis:
    # It holds nothing that the database does not, so it needs no volume.
    image: redis:7
    logging: *logging
    restart: unless-stopped
    command: [redis-server, --save, "", --appendonly, "no"]
    healthcheck:
      test: [CMD, redis-cli, ping]
      interval: 2s
      retries: 30

volumes:
  database:
