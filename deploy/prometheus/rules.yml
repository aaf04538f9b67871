groups:
  - name: sigwatch-detections
    rules:
      # increase() cannot see an event that came before a new publisher's first scrape. The second half can.
      - alert: SigwatchDetected
        expr: |
          increase(sigwatch_detections_total{label!="unknown"}[2m]) > 0
          or
          (
            sigwatch_detections_total{label!="unknown"} > 0
            and on (job, instance) (time() - process_start_time_seconds < 120)
          )
        labels:
          severity: info
        annotations:
          summary: "{{ $labels.source }} detected {{ $labels.label }}"

  - name: sigwatch-health
    rules:
      - alert: SigwatchDown
        expr: up{job="sigwatch"} == 0
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: "sigwatch at {{ $labels.instance }} does not answer: read its log"

      - alert: SigwatchSourceDown
        expr: sigwatch_source_up == 0
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.source }} delivers no samples: check its cable and power"

      - alert: SigwatchSourceFlat
        expr: sigwatch_source_flat == 1
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.source }} delivers a flat signal: check that it is not muted"

      - alert: SigwatchStalled
        expr: rate(sigwatch_windows_total[2m]) == 0 and sigwatch_source_up == 1
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.source }} delivers samples, but none are analysed: read the log"

      - alert: SigwatchFallingBehind
        expr: |
          sigwatch_lag_seconds > 10
          or
          sum without (reason) (rate(sigwatch_windows_dropped_total{reason=~"overload|failed"}[2m])) > 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "Analysis does not keep up with {{ $labels.source }}: add analysers, or lower the load"

      - alert: SigwatchNodeRestarting
        expr: increase(sigwatch_node_restarts_total[15m]) > 3
        labels:
          severity: warning
        annotations:
          summary: "The node {{ $labels.node }} keeps restarting: read the log"

      - alert: SigwatchReloadRefused
        expr: sigwatch_config_last_reload_successful == 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "The configuration was refused, and would stop the next start: read the log"

      - alert: SigwatchDiskLow
        expr: sigwatch_disk_free_bytes < 500e6
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "The state folder's disk has {{ $value | humanize }}B free: make room, or lower quota_mb"

      - alert: SigwatchHistoryFailing
        expr: sigwatch_history_waiting_events > 0
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: "Events cannot be stored: make room on the disk before restarting"

      - alert: SigwatchClipsFailing
        expr: |
          sum without (reason) (increase(sigwatch_clips_dropped_total[30m])) > 0
          or
          increase(sigwatch_clips_cleanup_failures_total[30m]) > 0
        labels:
          severity: warning
        annotations:
          summary: "Clips cannot be written or deleted: the log says why"

      - alert: SigwatchOutputFailing
        expr: sigwatch_output_up == 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "The output {{ $labels.output }} is failing: the log says why"

      - alert: SigwatchOutputDropping
        expr: sum without (reason) (increase(sigwatch_output_dropped_total[30m])) > 0
        labels:
          severity: warning
        annotations:
          summary: "The output {{ $labels.output }} has given up on some events"
