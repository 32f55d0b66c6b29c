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
    windows = ["5m", "1h"]
