# A trial on one machine: Kafka, generated flows with a flood after half a minute, and two workers.
#
#   docker compose up                         reports in the log; the page at http://localhost:9464
#   docker compose --profile monitoring up    also Grafana at http://localhost:3000, Alertmanager at :9093
#   docker compose --profile routers up       also goflow2, with its own page at http://localhost:9466
#
# Nothing asks for a password, so every port is published on loopback only.
name: chh

x-chh: &chh
  image: chh:local
  # The image is built here, by worker-1.
  pull_policy: never
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  depends_on:
    topics: {condition: service_completed_successfully}

x-worker: &worker
  <<: *chh
  restart: unless-stopped
  stop_grace_period: 30s
  volumes: ["./deploy/examples:/etc/chh:ro"]
  environment: &environment
    CHH_CONFIG: /etc/chh/generated-flows.toml
    CHH_KAFKA__BROKERS: kafka:19092
    CHH_HTTP__LISTEN: 0.0.0.0:9464
    CHH_METRICS__TOP_KEYS: 5
  healthcheck:
    test: [CMD, chh, healthcheck]
    interval: 10s
    start_period: 30s

services:
  kafka:
    image: apache/kafka:4.3.1
    ports: ["127.0.0.1:9092:9092"]
    volumes: ["kafka:/var/lib/kafka/data"]
    environment:
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@kafka:9093
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_LISTENERS: INTERNAL://:19092,HOST://:9092,CONTROLLER://:9093
      KAFKA_ADVERTISED_LISTENERS: INTERNAL://kafka:19092,HOST://localhost:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: INTERNAL:PLAINTEXT,HOST:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: INTERNAL
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS: 0
      # Transactions need these on a single broker.
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: 1
      # The generator never ends; this keeps it from filling the disk.
      KAFKA_LOG_RETENTION_BYTES: 268435456
      KAFKA_LOG_SEGMENT_BYTES: 67108864
    healthcheck:
      test: [CMD, /opt/kafka/bin/kafka-topics.sh, --bootstrap-server, "kafka:19092", --list]
      interval: 30s
      timeout: 20s
      start_period: 2m
      start_interval: 3s
    logging: {driver: local}
    attach: false

  topics:
    image: apache/kafka:4.3.1
    entrypoint: [sh, -c]
    command:
      - >-
        for topic in flows flow-messages; do
        /opt/kafka/bin/kafka-topics.sh --bootstrap-server kafka:19092
        --create --if-not-exists --partitions 4 --topic $$topic || exit; done
    depends_on:
      kafka: {condition: service_healthy}

  traffic:
    <<: *chh
    command: generate flows --brokers kafka:19092 --topic flows --rate 2000 --flood-after 60000

  worker-1:
    <<: *worker
    build: {context: ., dockerfile: deploy/Dockerfile}
    command: run --instance-id worker-1
    ports: ["127.0.0.1:9464:9464"]

  worker-2:
    <<: *worker
    command: run --instance-id worker-2
    ports: ["127.0.0.1:9465:9464"]

  reports:
    <<: *chh
    command: watch --brokers kafka:19092
    depends_on:
      worker-1: {condition: service_healthy}

  prometheus:
    profiles: [monitoring]
    image: prom/prometheus:v3.13.2
    command: --config.file=/etc/chh/prometheus.yaml --storage.tsdb.path=/prometheus
    volumes: ["./deploy/prometheus:/etc/chh:ro", "prometheus:/prometheus"]
    ports: ["127.0.0.1:9090:9090"]
    attach: false

  alertmanager:
    profiles: [monitoring]
    image: prom/alertmanager:v0.28.1
    command: --config.file=/etc/chh/alertmanager.yaml --storage.path=/alertmanager --cluster.listen-address=
    volumes: ["./deploy/prometheus:/etc/chh:ro", "alertmanager:/alertmanager"]
    ports: ["127.0.0.1:9093:9093"]
    attach: false

  # A group of its own, so that the other workers have no receiver to miss without this profile.
  alerting-worker:
    <<: *worker
    profiles: [monitoring]
    command: >-
      run --instance-id alerting-worker --group alerting --report-topic alerting-reports
      --alertmanager http://alertmanager:9093

  grafana:
    profiles: [monitoring]
    image: grafana/grafana:13.2.0
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_DISABLE_LOGIN_FORM: "true"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/chh/dashboard.json
    volumes:
      - ./deploy/grafana/datasources.yaml:/etc/grafana/provisioning/datasources/chh.yaml:ro
      - ./deploy/grafana/dashboard.json:/etc/chh/dashboard.json:ro
    ports: ["127.0.0.1:3000:3000"]
    depends_on: [prometheus]
    attach: false

  # Routers reach it once COLLECTOR_ADDRESS is an address of this machine on their network.
  goflow2:
    profiles: [routers]
    image: netsampler/goflow2:v2.2.6
    command: >-
      -listen netflow://:2055,sflow://:6343 -addr :8080 -format bin
      -transport kafka -transport.kafka.brokers kafka:19092 -transport.kafka.topic flow-messages
    ports:
      - ${COLLECTOR_ADDRESS:-127.0.0.1}:2055:2055/udp
      - ${COLLECTOR_ADDRESS:-127.0.0.1}:6343:6343/udp
    restart: unless-stopped
    depends_on:
      topics: {condition: service_completed_successfully}

  router-worker:
    <<: *worker
    profiles: [routers]
    command: run --instance-id router-worker --group routers --report-topic routers-reports
    environment:
      <<: *environment
      CHH_CONFIG: /etc/chh/goflow2.toml
    ports: ["127.0.0.1:9466:9464"]

volumes:
  alertmanager:
  kafka:
  prometheus:
