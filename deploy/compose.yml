# A trial on one machine, with generated events:
#
#     TIESTREAM_HTTP__TOKEN=choose-one docker compose --file deploy/compose.yml up --build
#
# The dashboard is on http://localhost:9464, Grafana on :3000 and Prometheus on :9090.
name: tiestream

x-program: &program
  build: {context: .., dockerfile: deploy/Dockerfile}
  restart: unless-stopped
  read_only: true
  cap_drop: [ALL]
  depends_on:
    kafka: {condition: service_healthy}

services:
  kafka:
    image: apache/kafka:4.0.1
    environment:
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LISTENERS: PLAINTEXT://:9092,CONTROLLER://:9093
      KAFKA_ADVERTISED_LISTENERS: PLAINTEXT://kafka:9092
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: 1
      KAFKA_LOG_DIRS: /var/lib/kafka/data
    volumes: ["kafka:/var/lib/kafka/data"]
    healthcheck:
      test: [CMD, /opt/kafka/bin/kafka-topics.sh, --bootstrap-server, "kafka:9092", --list]
      interval: 10s
      retries: 12

  generator:
    <<: *program
    command: generate --start now --speed 1 --rate 20 --events 1000000000 --output kafka://kafka:9092/contacts

  tiestream:
    <<: *program
    command: >-
      run --input kafka://kafka:9092/contacts --output kafka://kafka:9092/ties
      --window 10m --slide 10s --every 1m --state-dir /var/lib/tiestream --listen 0.0.0.0:9464
    environment:
      TIESTREAM_HTTP__TOKEN: ${TIESTREAM_HTTP__TOKEN:?choose a token for the dashboard}
    ports: ["127.0.0.1:9464:9464"]
    volumes: ["state:/var/lib/tiestream"]
    stop_grace_period: 20s

  prometheus:
    image: prom/prometheus:v3.5.0
    ports: ["127.0.0.1:9090:9090"]
    volumes: ["./prometheus:/etc/prometheus:ro"]

  grafana:
    image: grafana/grafana:12.1.0
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - ./grafana/datasource.yml:/etc/grafana/provisioning/datasources/tiestream.yml:ro
      - ./grafana/provider.yml:/etc/grafana/provisioning/dashboards/tiestream.yml:ro
      - ./grafana/dashboard.json:/etc/grafana/dashboards/tiestream.json:ro

volumes:
  kafka:
  state:
