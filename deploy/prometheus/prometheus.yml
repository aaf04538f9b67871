global:
  scrape_interval: 5s
  evaluation_interval: 5s

rule_files:
  - rules.yml

alerting:
  alertmanagers:
    - static_configs:
        - targets: ["127.0.0.1:9093"]

scrape_configs:
  # The rules and the dashboard look for this job name.
  - job_name: sigwatch
    static_configs:
      - targets: ["127.0.0.1:9750"]
    # A daemon that listens beyond loopback wants its token:
    # authorization:
    #   credentials_file: /etc/prometheus/sigwatch-token
