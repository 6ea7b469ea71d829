# The whole system on one machine. docs/kafka.md has the three commands that start it.
name: sojourn

x-sojourn: &sojourn
  build: { context: ., dockerfile: deploy/Dockerfile }
  restart: unless-stopped
  init: true
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  depends_on: [kafka]

x-settings: &settings
  SOJOURN_BROKER: kafka:19092
  SOJOURN_HOST: 0.0.0.0
  SOJOURN_LOG_FORMAT: json
  # A file in PLACES_DIR. Without one, visits have no place.
  SOJOURN_PLACES: ${PLACES:+/places/${PLACES}}

x-places: &places
  type: bind
  source: ${PLACES_DIR:-./deploy/places}
  target: /places
  read_only: true

x-ready: &ready
  test: [CMD, python, -c, "import os, urllib.request as web; web.urlopen('http://127.0.0.1:' + os.environ['SOJOURN_PORT'] + '/readyz')"]
  interval: 15s
  start_period: 2m

services:
  kafka:
    image: apache/kafka:4.1.0
    restart: unless-stopped
    ports: ["127.0.0.1:9092:9092"]
    volumes: ["kafka:/var/lib/kafka/data"]
    environment:
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_LISTENERS: CONTAINERS://:19092,HOST://:9092,CONTROLLER://localhost:9093
      KAFKA_ADVERTISED_LISTENERS: CONTAINERS://kafka:19092,HOST://127.0.0.1:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: CONTAINERS:PLAINTEXT,HOST:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: CONTAINERS
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: 1
      KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS: 0

  # Each worker gets a volume of its own, so `docker compose up --scale solver=3` works.
  tracker:
    <<: *sojourn
    command: [worker, tracker]
    environment: { <<: *settings, SOJOURN_PORT: 6066 }
    volumes: [/data]
    healthcheck: *ready

  solver:
    <<: *sojourn
    command: [worker, solver]
    environment: { <<: *settings, SOJOURN_PORT: 6067 }
    volumes: [/data, *places]
    healthcheck: *ready

  # It stops until it has a token: docker compose run --rm gateway token add --operator
  gateway:
    <<: *sojourn
    command: [serve]
    environment: { <<: *settings, SOJOURN_PORT: 8080 }
    ports: ["127.0.0.1:8080:8080"]
    volumes: ["gateway:/data", *places]
    healthcheck: *ready

  prometheus:
    image: prom/prometheus:v3.5.0
    restart: unless-stopped
    ports: ["127.0.0.1:9090:9090"]
    volumes: ["./deploy/prometheus:/etc/prometheus:ro", "prometheus:/prometheus"]

  grafana:
    image: grafana/grafana:12.1.0
    restart: unless-stopped
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - ./deploy/grafana/datasource.yml:/etc/grafana/provisioning/datasources/sojourn.yml:ro
      - ./deploy/grafana/provider.yml:/etc/grafana/provisioning/dashboards/sojourn.yml:ro
      - ./deploy/grafana/dashboard.json:/etc/grafana/dashboards/sojourn.json:ro
    environment:
      # Anyone on this machine may look, and there is no account with a default password.
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_DISABLE_LOGIN_FORM: "true"
      GF_SECURITY_DISABLE_INITIAL_ADMIN_CREATION: "true"
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_ANALYTICS_CHECK_FOR_UPDATES: "false"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/sojourn.json

volumes:
  kafka:
  gateway:
  prometheus:
