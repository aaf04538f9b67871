apiVersion: 1

providers:
  - name: sigwatch
    type: file
    options:
      path: /etc/grafana/dashboards
