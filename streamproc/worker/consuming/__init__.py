"""Reading Kafka: the Faust app, the agents, and the dead letters."""
