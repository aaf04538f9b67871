# promtool test rules deploy/prometheus/rules.test.yml
rule_files: [rules.yml]
evaluation_interval: 30s

tests:
  - name: the very first detection alerts, for two minutes, unless it is unknown
    interval: 30s
    input_series:
      - {series: 'sigwatch_detections_total{source="porch", label="dog"}', values: 0x9 1x20}
      - {series: 'sigwatch_detections_total{source="porch", label="cat"}', values: 0x30}
      - {series: 'sigwatch_detections_total{source="porch", label="unknown"}', values: 0+1x30}
      - {series: 'process_start_time_seconds', values: 0x30}
    alert_rule_test:
      - {alertname: SigwatchDetected, eval_time: 4m30s, exp_alerts: []}
      - alertname: SigwatchDetected
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: info, source: porch, label: dog}
            exp_annotations: {summary: "porch detected dog"}
      - {alertname: SigwatchDetected, eval_time: 7m30s, exp_alerts: []}

  - name: so does a detection before the first scrape
    interval: 30s
    input_series:
      - {series: 'sigwatch_detections_total{source="porch", label="dog"}', values: 1x10}
      - {series: 'process_start_time_seconds', values: -3x10}
    alert_rule_test:
      - alertname: SigwatchDetected
        eval_time: 0s
        exp_alerts:
          - exp_labels: {severity: info, source: porch, label: dog}
            exp_annotations: {summary: "porch detected dog"}
      - {alertname: SigwatchDetected, eval_time: 2m, exp_alerts: []}

  - name: and one just after a restart, which leaves the count as it was
    interval: 30s
    input_series:
      - {series: 'sigwatch_detections_total{source="porch", label="dog"}', values: 1x20}
      - {series: 'process_start_time_seconds', values: -9000x9 290x10}
    alert_rule_test:
      - {alertname: SigwatchDetected, eval_time: 4m30s, exp_alerts: []}
      - alertname: SigwatchDetected
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: info, source: porch, label: dog}
            exp_annotations: {summary: "porch detected dog"}

  - name: old detections do not alert when scraping begins, nor when the count is reset
    interval: 30s
    input_series:
      - {series: 'sigwatch_detections_total{source="porch", label="dog"}', values: 7x9 0x10}
      - {series: 'process_start_time_seconds', values: -9000x9 290x10}
    alert_rule_test:
      - {alertname: SigwatchDetected, eval_time: 0s, exp_alerts: []}
      - {alertname: SigwatchDetected, eval_time: 5m, exp_alerts: []}

  - name: daemon down
    interval: 30s
    input_series:
      - {series: 'up{job="sigwatch", instance="pi"}', values: 1 0x10}
      - {series: 'up{job="other", instance="pi"}', values: 0x11}
    alert_rule_test:
      - {alertname: SigwatchDown, eval_time: 2m, exp_alerts: []}
      - alertname: SigwatchDown
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: critical, job: sigwatch, instance: pi}
            exp_annotations: {summary: "sigwatch at pi does not answer: read its log"}

  - name: a source that stays down, and one that blinks
    interval: 30s
    input_series:
      - {series: 'sigwatch_source_up{source="porch"}', values: 0x10}
      - {series: 'sigwatch_source_up{source="roof"}', values: 1 0 0 1 0 0 1}
    alert_rule_test:
      - {alertname: SigwatchSourceDown, eval_time: 1m, exp_alerts: []}
      - alertname: SigwatchSourceDown
        eval_time: 2m30s
        exp_alerts:
          - exp_labels: {severity: critical, source: porch}
            exp_annotations: {summary: "porch delivers no samples: check its cable and power"}

  - name: flat source
    interval: 30s
    input_series:
      - {series: 'sigwatch_source_flat{source="porch"}', values: 1x12}
      - {series: 'sigwatch_source_flat{source="roof"}', values: 0x12}
    alert_rule_test:
      - {alertname: SigwatchSourceFlat, eval_time: 4m, exp_alerts: []}
      - alertname: SigwatchSourceFlat
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: critical, source: porch}
            exp_annotations: {summary: "porch delivers a flat signal: check that it is not muted"}

  - name: stalled analysis, which a source that is down is not
    interval: 30s
    input_series:
      - {series: 'sigwatch_source_up{source="porch"}', values: 1x20}
      - {series: 'sigwatch_windows_total{source="porch"}', values: 0+30x6 180x13}
      - {series: 'sigwatch_source_up{source="roof"}', values: 0x20}
      - {series: 'sigwatch_windows_total{source="roof"}', values: 0x20}
    alert_rule_test:
      - {alertname: SigwatchStalled, eval_time: 4m, exp_alerts: []}
      - alertname: SigwatchStalled
        eval_time: 8m
        exp_alerts:
          - exp_labels: {severity: critical, source: porch}
            exp_annotations: {summary: "porch delivers samples, but none are analysed: read the log"}

  - name: lag or steady overload is falling behind, but gaps and one burst of drops are not
    interval: 30s
    input_series:
      - {series: 'sigwatch_lag_seconds{source="porch"}', values: 20x20}
      - {series: 'sigwatch_lag_seconds{source="roof"}', values: 1x20}
      - {series: 'sigwatch_windows_dropped_total{source="roof", reason="overload"}', values: 0+5x20}
      - {series: 'sigwatch_windows_dropped_total{source="shed", reason="gap"}', values: 0+5x20}
      - {series: 'sigwatch_windows_dropped_total{source="shed", reason="overload"}', values: 0 50x19}
    alert_rule_test:
      - {alertname: SigwatchFallingBehind, eval_time: 4m, exp_alerts: []}
      - alertname: SigwatchFallingBehind
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: warning, source: porch}
            exp_annotations: {summary: "Analysis does not keep up with porch: add analysers, or lower the load"}
          - exp_labels: {severity: warning, source: roof}
            exp_annotations: {summary: "Analysis does not keep up with roof: add analysers, or lower the load"}

  - name: restarts
    interval: 30s
    input_series:
      - {series: 'sigwatch_node_restarts_total{node="publish"}', values: 0+1x10}
      - {series: 'sigwatch_node_restarts_total{node="analyse"}', values: 0 1x9}
    alert_rule_test:
      - {alertname: SigwatchNodeRestarting, eval_time: 1m, exp_alerts: []}
      - alertname: SigwatchNodeRestarting
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: warning, node: publish}
            exp_annotations: {summary: "The node publish keeps restarting: read the log"}

  - name: refused reload
    interval: 30s
    input_series:
      - {series: 'sigwatch_config_last_reload_successful', values: 1 0x12}
    alert_rule_test:
      - {alertname: SigwatchReloadRefused, eval_time: 5m, exp_alerts: []}
      - alertname: SigwatchReloadRefused
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations: {summary: "The configuration was refused, and would stop the next start: read the log"}

  - name: the disk fills
    interval: 30s
    input_series:
      - {series: 'sigwatch_disk_free_bytes', values: 9000000000x10 300000000x20}
      - {series: 'sigwatch_history_waiting_events', values: 0x24 3x6}
    alert_rule_test:
      - {alertname: SigwatchDiskLow, eval_time: 9m, exp_alerts: []}
      - alertname: SigwatchDiskLow
        eval_time: 11m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations: {summary: "The state folder's disk has 300MB free: make room, or lower quota_mb"}
      - {alertname: SigwatchHistoryFailing, eval_time: 12m, exp_alerts: []}
      - alertname: SigwatchHistoryFailing
        eval_time: 14m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations: {summary: "Events cannot be stored: make room on the disk before restarting"}

  - name: clips dropped, and clips that cannot be deleted
    interval: 30s
    input_series:
      - {series: 'sigwatch_clips_dropped_total{instance="a", reason="no_space"}', values: 0 0 1}
      - {series: 'sigwatch_clips_cleanup_failures_total{instance="b"}', values: 0 0 1}
    alert_rule_test:
      - {alertname: SigwatchClipsFailing, eval_time: 30s, exp_alerts: []}
      - alertname: SigwatchClipsFailing
        eval_time: 1m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations: {summary: "Clips cannot be written or deleted: the log says why"}
          - exp_labels: {severity: warning, instance: b}
            exp_annotations: {summary: "Clips cannot be written or deleted: the log says why"}

  - name: an output fails, and later drops events
    interval: 30s
    input_series:
      - {series: 'sigwatch_output_up{output="mqtt"}', values: 0x20}
      - {series: 'sigwatch_output_up{output="webhook"}', values: 0x5 1x14}
      - {series: 'sigwatch_output_dropped_total{output="mqtt", reason="overflow"}', values: 0x15 4x4}
    alert_rule_test:
      - {alertname: SigwatchOutputFailing, eval_time: 4m, exp_alerts: []}
      - alertname: SigwatchOutputFailing
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: warning, output: mqtt}
            exp_annotations: {summary: "The output mqtt is failing: the log says why"}
      - {alertname: SigwatchOutputDropping, eval_time: 6m, exp_alerts: []}
      - alertname: SigwatchOutputDropping
        eval_time: 9m
        exp_alerts:
          - exp_labels: {severity: warning, output: mqtt}
            exp_annotations: {summary: "The output mqtt has given up on some events"}
