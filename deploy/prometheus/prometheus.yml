global:
  scrape_interval: 10s
rule_files: [alerts.yml]
scrape_configs:
  - job_name: tiestream
    static_configs:
      - targets: ["tiestream:9464"]
