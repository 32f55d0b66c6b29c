apiVersion: v1
kind: ConfigMap
metadata:
  name: streamproc
  labels:
    app.kubernetes.io/name: streamproc
data:
  streamproc.toml: |
    broker = "kafka:9092"

    [sketches.tokens]
    topics = ["tokens"]
    memory = "2MiB"
    windows = ["5m", "1h"]
