# The whole market on one machine. See docs/guides/operator-guide.md.
#
#   scripts/generate_secrets.sh
#   docker compose up --build --wait --scale worker=4

name: feedermarket

x-container: &container
  restart: unless-stopped
  security_opt: ["no-new-privileges:true"]
  logging:
    driver: json-file
    options: {max-size: 20m, max-file: "5"}

x-feedermarket: &feedermarket
  <<: *container
  build: .
  init: true
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  # Longer than the 8 s that a worker gets to finish its task.
  stop_grace_period: 15s
  healthcheck: &healthcheck
    test: [CMD, feedermarket, health]
    interval: 15s
    timeout: 10s
    retries: 3
    start_period: 60s

x-service: &service
  <<: *feedermarket
  networks: [default, database]
  secrets: [service.token, server.crt, server.key, ca.crt]
  depends_on:
    postgres: {condition: service_healthy}

x-listening: &listening
  FEEDERMARKET_NETWORK_ADDRESS: network:50061
  FEEDERMARKET_BIDS_ADDRESS: bids:50062
  FEEDERMARKET_CLEARING_ADDRESS: clearing:50063
  FEEDERMARKET_PRICES_ADDRESS: prices:50064
  FEEDERMARKET_TLS_CERT_FILE: /run/secrets/server.crt
  FEEDERMARKET_TLS_KEY_FILE: /run/secrets/server.key
  FEEDERMARKET_CA_FILE: /run/secrets/ca.crt
  # A setting with no value is taken from .env, if it is there.
  FEEDERMARKET_LOG_LEVEL:
  FEEDERMARKET_LOG_FORMAT:

x-settings: &settings
  <<: *listening
  FEEDERMARKET_DATABASE_URL: postgresql://feedermarket:${POSTGRES_PASSWORD:?run scripts/generate_secrets.sh}@postgres:5432/feedermarket
  FEEDERMARKET_SERVICE_TOKEN_FILE: /run/secrets/service.token
  FEEDERMARKET_METRICS_LISTEN: 0.0.0.0:9464
  FEEDERMARKET_CALLS_PER_SECOND:
  FEEDERMARKET_STREAMS_PER_ACCOUNT:

x-broker: &broker
  FEEDERMARKET_BROKER_URL: redis://:${REDIS_PASSWORD:?run scripts/generate_secrets.sh}@redis:6379/0

services:
  network:
    <<: *service
    command: [serve, network]
    environment:
      <<: *settings
      FEEDERMARKET_LISTEN: 0.0.0.0:50061
    ports: ["${PUBLISH_ON:-127.0.0.1}:50061:50061"]

  bids:
    <<: *service
    command: [serve, bids]
    environment:
      <<: *settings
      FEEDERMARKET_LISTEN: 0.0.0.0:50062
      FEEDERMARKET_OPERATOR_TOKEN_FILE: /run/secrets/operator.token
    secrets: [service.token, server.crt, server.key, ca.crt, operator.token]
    ports: ["${PUBLISH_ON:-127.0.0.1}:50062:50062"]

  clearing:
    <<: *service
    command: [serve, clearing]
    environment:
      <<: [*settings, *broker]
      FEEDERMARKET_LISTEN: 0.0.0.0:50063
      FEEDERMARKET_EXCHANGE: /exchange
      FEEDERMARKET_PURCHASE_TOKEN:
      FEEDERMARKET_PJM_KEY:
      FEEDERMARKET_ENTSOE_KEY:
    volumes: ["./exchange/files:/exchange"]
    networks: [default, database, broker]
    ports: ["${PUBLISH_ON:-127.0.0.1}:50063:50063"]

  prices:
    <<: *service
    command: [serve, prices]
    environment:
      <<: *settings
      FEEDERMARKET_LISTEN: 0.0.0.0:50064
    ports: ["${PUBLISH_ON:-127.0.0.1}:50064:50064"]

  # It has no token, and reaches neither the database nor the broker.
  gateway:
    <<: *feedermarket
    command: [gateway]
    environment:
      <<: *listening
      FEEDERMARKET_LISTEN: 0.0.0.0:8061
      FEEDERMARKET_PROXIES:
      FEEDERMARKET_REQUESTS_PER_SECOND:
    secrets: [server.crt, server.key, ca.crt]
    ports: ["${PUBLISH_ON:-127.0.0.1}:8061:8061"]
    healthcheck:
      <<: *healthcheck
      test: [CMD, feedermarket, health, --gateway]

  worker:
    <<: *feedermarket
    command: [worker]
    environment:
      <<: *broker
      # One process a container, so that `--scale worker=N` uses N cores.
      FEEDERMARKET_WORKERS: ${FEEDERMARKET_WORKERS:-1}
      FEEDERMARKET_LOG_LEVEL:
      FEEDERMARKET_LOG_FORMAT:
    networks: [broker]
    depends_on:
      redis: {condition: service_healthy}

  # It only carries work, which is sent again if lost, so it stores nothing.
  redis:
    <<: *container
    image: redis:8
    command:
      - redis-server
      - --bind
      - 0.0.0.0
      - --port
      - "6379"
      - --requirepass
      - ${REDIS_PASSWORD:?run scripts/generate_secrets.sh}
      - --save
      - ""
      - --appendonly
      - "no"
    environment:
      REDISCLI_AUTH: ${REDIS_PASSWORD:?run scripts/generate_secrets.sh}
    networks: [broker]
    healthcheck:
      test: [CMD, redis-cli, -e, -h, redis, -p, "6379", ping]
      interval: 5s
      timeout: 5s
      retries: 5

  postgres:
    <<: *container
    image: postgres:18
    command: [postgres, -h, 0.0.0.0, -p, "5432"]
    environment:
      POSTGRES_USER: feedermarket
      POSTGRES_DB: feedermarket
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?run scripts/generate_secrets.sh}
    networks: [database]
    volumes: ["records:/var/lib/postgresql"]
    shm_size: 256m
    stop_grace_period: 60s
    healthcheck:
      # Over the network, where the server that sets up a new volume does not answer.
      test: [CMD, pg_isready, -h, postgres, -p, "5432", -U, feedermarket, -d, feedermarket]
      interval: 5s
      timeout: 5s
      retries: 5
      start_period: 60s

networks:
  database: {internal: true}
  broker: {internal: true}

volumes:
  records:

secrets:
  operator.token: {file: secrets/operator.token}
  service.token: {file: secrets/service.token}
  server.crt: {file: secrets/server.crt}
  server.key: {file: secrets/server.key}
  ca.crt: {file: secrets/ca.crt}
