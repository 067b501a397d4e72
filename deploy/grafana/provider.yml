apiVersion: 1
providers:
  - {name: tiestream, options: {path: /etc/grafana/dashboards}}
