# Prometheus alert rules, for a scrape job called `calibrator`. Each alert has a section in runbook.md.
groups:
  - name: calibrator
    rules:
      - alert: CalibratorDown
        expr: up{job="calibrator"} == 0 or absent(up{job="calibrator"})
        for: 15m
        labels: {severity: critical}
        annotations:
          summary: The runner gives no metrics, so no other alert can fire.
          runbook: ops/runbook.md#the-runner-is-down
      - alert: CalibratorNotPolling
        expr: calibrator_runner_polling == 0
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: The runner cannot reach the Prefect server, so no cycle starts.
          runbook: ops/runbook.md#the-runner-is-down
      - alert: CalibratorStorageUnreadable
        expr: calibrator_status_readable == 0
        for: 15m
        labels: {severity: critical}
        annotations:
          summary: The site file or the storage cannot be read.
          runbook: ops/runbook.md#storage-is-down
      - alert: CalibratorDiskFilling
        expr: >-
          calibrator_disk_free_bytes / calibrator_disk_size_bytes < 0.1
          or (calibrator_disk_free_bytes / calibrator_disk_size_bytes < 0.5
          and predict_linear(calibrator_disk_free_bytes[2d], 14 * 86400) < 0)
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "The disk of {{ $labels.location }} is filling: {{ $value | humanizePercentage }} is free."
          runbook: ops/runbook.md#the-disk-is-filling
      - alert: CalibratorCycleLate
        expr: calibrator_store_fresh == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.store }} lacks a cycle that is over an hour late."
          runbook: ops/runbook.md#a-cycle-is-late
      - alert: CalibratorModelFailed
        expr: calibrator_store_failures > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.store }} failed, in part or whole, in the newest cycle."
          runbook: ops/runbook.md#a-model-or-block-failed
      - alert: CalibratorFewStations
        expr: calibrator_stations_reporting_ratio < 0.5
        labels: {severity: warning}
        annotations:
          summary: "Only {{ $value | humanizePercentage }} of the stations reported."
          runbook: ops/runbook.md#inputs-are-missing
      - alert: CalibratorInputWarnings
        expr: calibrator_warnings > 0
        for: 25h
        labels: {severity: warning}
        annotations:
          summary: For over a day, inputs have been skipped or the newest run has been old.
          runbook: ops/runbook.md#inputs-are-missing
      - alert: CalibratorMiscalibrated
        expr: >-
          (calibrator_recent_coverage_ratio{store!="raw"} < 0.8 or calibrator_recent_coverage_ratio > 0.98)
          and calibrator_recent_pairs >= 2000
        for: 24h
        labels: {severity: warning}
        annotations:
          summary: "The 90% interval of {{ $labels.store }} holds {{ $value | humanizePercentage }} of observations."
          runbook: ops/runbook.md#scores-have-worsened
      - alert: CalibratorCrpsRose
        expr: >-
          calibrator_recent_crps > on (job, store) group_left
          1.5 * max by (job, store) (calibrator_recent_crps offset 14d)
          and calibrator_recent_pairs >= 2000
        for: 24h
        labels: {severity: warning}
        annotations:
          summary: "The CRPS of {{ $labels.store }} is half as large again as two weeks ago."
          runbook: ops/runbook.md#scores-have-worsened
      - alert: CalibratorCycleSlow
        expr: sum without (stage) (calibrator_stage_seconds) > 1800
        labels: {severity: warning}
        annotations:
          summary: "The newest cycle took {{ $value | humanizeDuration }}, of the hour that it may take."
          runbook: ops/runbook.md#a-cycle-is-late
