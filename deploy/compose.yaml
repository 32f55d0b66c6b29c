# Kafka, PostgreSQL and two workers on one machine. See docs/deployment.md.
name: streamproc

x-worker: &worker
  build:
    context: ..
    dockerfile: deploy/Dockerfile
  environment:
    STREAMPROC_BROKER: kafka:19092
    STREAMPROC_DATABASE: postgresql+psycopg://streamproc@postgres/streamproc
    PGPASSWORD: ${POSTGRES_PASSWORD:?set it in deploy/.env}
    STREAMPROC_WEB_TOKEN: ${WEB_TOKEN:?set it in deploy/.env}
    STREAMPROC_CONFIG: /etc/streamproc/streamproc.toml
  volumes:
    - ./streamproc.toml:/etc/streamproc/streamproc.toml:ro
    - /tmp # on disk: a worker keeps its checkpoints' old panes here, to have them out of memory
  read_only: true
  mem_limit: 768m # `streamproc size` gives the least for the sketches of streamproc.toml
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped
  stop_grace_period: 60s
  depends_on:
    kafka: {condition: service_healthy}
    postgres: {condition: service_healthy}

services:
  worker-1:
    <<: *worker
    ports: ["127.0.0.1:6066:6066"]

  worker-2:
    <<: *worker
    ports: ["127.0.0.1:6067:6066"]

  kafka:
    image: apache/kafka:4.4.0
    ports: ["127.0.0.1:9092:9092"]
    environment:
      KAFKA_NODE_ID: "1"
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:19093
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_INTER_BROKER_LISTENER_NAME: INSIDE
      # Containers and the host reach the broker by different names, so each has a listener.
      KAFKA_LISTENERS: INSIDE://:19092,OUTSIDE://:9092,CONTROLLER://localhost:19093
      KAFKA_ADVERTISED_LISTENERS: INSIDE://kafka:19092,OUTSIDE://127.0.0.1:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: INSIDE:PLAINTEXT,OUTSIDE:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      KAFKA_NUM_PARTITIONS: "8"
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: "1"
    volumes:
      - kafka:/var/lib/kafka/data
    restart: unless-stopped
    healthcheck:
      test: [CMD, /opt/kafka/bin/kafka-cluster.sh, cluster-id, --bootstrap-server, "kafka:19092"]
      interval: 15s
      timeout: 15s
      start_period: 60s

  postgres:
    image: postgres:17
    ports: ["127.0.0.1:15432:5432"]
    environment:
      POSTGRES_USER: streamproc
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set it in deploy/.env}
    volumes:
      - postgres:/var/lib/postgresql/data
    restart: unless-stopped
    healthcheck:
      # Over TCP, because the server that sets up a new volume listens on its socket alone.
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, streamproc]
      interval: 5s
      start_period: 30s

volumes:
  kafka:
  postgres:
