# Scrapes the two Compose workers from their host. List each worker, not a load balancer.
global:
  scrape_interval: 15s

rule_files: [alerts.yaml]

alerting:
  alertmanagers:
    - static_configs:
        - targets: ["127.0.0.1:9093"]

scrape_configs:
  - job_name: streamproc
    authorization:
      credentials_file: web-token
    static_configs:
      - targets: ["127.0.0.1:6066", "127.0.0.1:6067"]
