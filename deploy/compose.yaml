# A demo on one machine: docker compose -f deploy/compose.yaml up --build
# Nothing here asks for a password, so every port is published on loopback only.
name: ocp-stream

x-ocp-stream: &ocp-stream
  build: ..
  init: true
  read_only: true
  cap_drop: [ALL]
  restart: unless-stopped

x-example: &example
  <<: *ocp-stream
  entrypoint: [python]
  volumes: ["../examples/live:/examples:ro"]

services:
  kafka:
    image: apache/kafka:4.1.1
    ports: ["127.0.0.1:9092:9092"]
    volumes: ["kafka:/var/lib/kafka/data"]
    environment:
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LISTENERS: INSIDE://:19092,HOST://:9092,CONTROLLER://:9093
      KAFKA_ADVERTISED_LISTENERS: INSIDE://kafka:19092,HOST://127.0.0.1:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: INSIDE:PLAINTEXT,HOST:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: INSIDE
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@kafka:9093
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false"
      KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS: 0
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: 1
    healthcheck:
      test: [CMD, /opt/kafka/bin/kafka-topics.sh, --bootstrap-server, "kafka:19092", --list]
      interval: 10s
      timeout: 20s
      retries: 12

  ocp-stream:
    <<: *ocp-stream
    depends_on:
      kafka: { condition: service_healthy }
    environment:
      OCP_BOOTSTRAP_SERVERS: kafka:19092
      OCP_METRICS_KEY: lyon porto turin
    ports: ["127.0.0.1:9464:9464"]
    stop_grace_period: 30s

  # curl -d '{"key": "lyon", "prediction": 25}' http://127.0.0.1:8080/v1/sets
  serve:
    <<: *ocp-stream
    depends_on:
      ocp-stream: { condition: service_healthy }
    command: [serve]
    environment:
      OCP_BOOTSTRAP_SERVERS: kafka:19092
      OCP_PORT: 0.0.0.0:8080
      # The image's health check asks this port.
      OCP_METRICS_PORT: "8080"
    ports: ["127.0.0.1:8080:8080"]

  # The demo feed.
  model-server:
    <<: *example
    depends_on:
      ocp-stream: { condition: service_healthy }
    command: [/examples/model_server.py, --bootstrap-servers, "kafka:19092", --host, 0.0.0.0]
    healthcheck:
      test: [CMD, python, -c, "import socket; socket.create_connection(('127.0.0.1', 8000))"]
      interval: 5s

  label-source:
    <<: *example
    depends_on:
      model-server: { condition: service_healthy }
    healthcheck: { disable: true }
    command:
      - /examples/label_source.py
      - --bootstrap-servers=kafka:19092
      - --model-server=model-server:8000

  prometheus:
    image: prom/prometheus:v3.5.0
    ports: ["127.0.0.1:9090:9090"]
    volumes: ["./prometheus:/etc/prometheus:ro"]

  grafana:
    image: grafana/grafana:12.1.1
    depends_on: [prometheus]
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - ./grafana/provisioning/datasources:/etc/grafana/provisioning/datasources:ro
      - ./grafana/provisioning/dashboards:/etc/grafana/provisioning/dashboards:ro
      - ./grafana/dashboards:/etc/grafana/dashboards:ro
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_DISABLE_LOGIN_FORM: "true"
      GF_AUTH_BASIC_ENABLED: "false"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/ocp-stream.json

volumes:
  kafka:
