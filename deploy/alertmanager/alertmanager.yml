# As it stands, alerts show in Alertmanager and Grafana and go nowhere else. Fill in a receiver to be told.
route:
  receiver: health
  group_by: [alertname, instance]
  group_wait: 30s
  group_interval: 5m
  repeat_interval: 12h
  routes:
    # Each class at each source is told at once, and on its own.
    - matchers: ['alertname="SigwatchDetected"']
      receiver: detections
      group_by: [alertname, instance, source, label]
      group_wait: 0s
      group_interval: 10s
      repeat_interval: 1h

# A source that is down explains its other troubles.
inhibit_rules:
  - source_matchers: ['alertname="SigwatchSourceDown"']
    target_matchers: ['alertname=~"SigwatchSourceFlat|SigwatchFallingBehind"']
    equal: [instance, source]

receivers:
  - name: detections
    # webhook_configs:
    #   - url: http://127.0.0.1:8080/detections
    #     send_resolved: false
  - name: health
    # webhook_configs:
    #   - url: http://127.0.0.1:8080/health
