apiVersion: 1
providers:
  - name: modeshift
    type: file
    options:
      path: /var/lib/grafana/dashboards
