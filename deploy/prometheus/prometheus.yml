global:
  scrape_interval: 5s
  evaluation_interval: 15s

rule_files: [alerts.yml]

scrape_configs:
  - job_name: ocp-stream
    static_configs:
      - targets: ["ocp-stream:9464"]
  - job_name: ocp-stream-serve
    static_configs:
      - targets: ["serve:8080"]
