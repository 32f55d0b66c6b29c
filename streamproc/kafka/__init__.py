"""Kafka through confluent-kafka: connections, topic administration and the embedded broker."""
