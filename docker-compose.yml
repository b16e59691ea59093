# The six secrets have no defaults. docs/operations.md shows how to make the .env that holds them.
name: modeshift

x-modeshift: &modeshift
  build: .
  init: true
  restart: unless-stopped
  # Time for the last snapshot.
  stop_grace_period: 60s
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  depends_on:
    redis:
      condition: service_healthy
  environment:
    MODESHIFT_REDIS: redis://:${REDIS_PASSWORD:?put it in .env}@redis:6379
    MODESHIFT_SECRET: ${MODESHIFT_SECRET:?put it in .env}
    MODESHIFT_APP_KEYS: ${MODESHIFT_APP_KEY:?put it in .env}
    MODESHIFT_READ_KEYS: ${MODESHIFT_READ_KEY:?put it in .env}
    MODESHIFT_ADMIN_KEYS: ${MODESHIFT_ADMIN_KEY:?put it in .env}

services:
  api:
    <<: *modeshift
    command: [serve, --role, api]
    ports: ["127.0.0.1:8000:8000"]

  learner:
    <<: *modeshift
    command: [serve, --role, learner]

  redis:
    image: redis:7.4-alpine
    restart: unless-stopped
    command:
      - redis-server
      - --appendonly
      - "yes"
      - --appendfsync
      - always
      - --maxmemory-policy
      - noeviction
      - --requirepass
      - ${REDIS_PASSWORD:?put it in .env}
    environment:
      REDISCLI_AUTH: ${REDIS_PASSWORD:?put it in .env}
    healthcheck:
      test: [CMD-SHELL, redis-cli ping | grep -q PONG]
      interval: 2s
      start_period: 5m
    volumes: ["redis:/data"]

  prometheus:
    image: prom/prometheus:v3.5.0
    restart: unless-stopped
    secrets: [modeshift_read_key]
    ports: ["127.0.0.1:9090:9090"]
    volumes:
      - ./deploy/prometheus:/etc/prometheus:ro
      - prometheus:/prometheus

  grafana:
    image: grafana/grafana:12.1.0
    restart: unless-stopped
    depends_on: [prometheus]
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:?put it in .env}
      GF_ANALYTICS_REPORTING_ENABLED: "false"
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - ./deploy/grafana/provisioning:/etc/grafana/provisioning:ro
      - ./deploy/grafana/dashboards:/var/lib/grafana/dashboards:ro
      - grafana:/var/lib/grafana

secrets:
  modeshift_read_key:
    environment: MODESHIFT_READ_KEY

volumes:
  redis:
  prometheus:
  grafana:
