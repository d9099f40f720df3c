# Copied from helm/chh/files by scripts/render-deploy.
# Alerts for the Prometheus job "chh". The Helm chart puts its own job and namespace in that place.
# docs/monitoring.md says what to do about each.
groups:
  - name: chh
    rules:
      - alert: ChhDown
        expr: max by (job) (up{job="chh"}) == 0 or absent(up{job="chh"})
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: No replica of {{ $labels.job }} is up.

      - alert: ChhNoPartitions
        expr: sum by (job) (chh_assigned_partitions{job="chh"}) == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: No replica of {{ $labels.job }} owns a partition.

      - alert: ChhNoReporter
        expr: sum by (job) (chh_reporter{job="chh"}) == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: No replica of {{ $labels.job }} writes reports.

      # A quiet topic gets no new reports, so their age matters only while records are counted.
      - alert: ChhReportsStale
        expr: |-
          sum by (job, query) (rate(chh_records_total{job="chh", outcome="counted"}[3m])) > 0
          unless min by (job, query) (chh_report_age_seconds{job="chh"}) < 300
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: Query {{ $labels.query }} counts records but has had no report for 5 minutes.

      - alert: ChhReporterBehind
        expr: max by (job) (chh_delta_wait_seconds{job="chh"}) > 120
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: The reporter of {{ $labels.job }} has not taken in the workers' deltas for {{ $value | humanizeDuration }}.

      - alert: ChhReportsIncomplete
        expr: min by (job, query) (chh_report_complete{job="chh"}) == 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: The reports of query {{ $labels.query }} are incomplete; their warnings say why.

      - alert: ChhCheckpointsStalled
        expr: max by (job, instance) (chh_checkpoint_age_seconds{job="chh"}) > 120
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: Replica {{ $labels.instance }} can't commit its checkpoints.

      - alert: ChhLagGrowing
        expr: |-
          sum by (job) (chh_lag_records{job="chh"}) > 100000
          and sum by (job) (chh_lag_records{job="chh"}) > sum by (job) (chh_lag_records{job="chh"} offset 5m)
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: The group {{ $labels.job }} is {{ $value | humanize }} records behind, and losing ground.

      - alert: ChhEventTimeBehind
        expr: max by (job, topic) (chh_event_time_delay_seconds{job="chh"}) > 1800
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Event time in {{ $labels.topic }} is {{ $value | humanizeDuration }} behind the clock.

      # Empty messages are left out: they are the tombstones of change-data and compacted topics.
      - alert: ChhInvalidRecords
        expr: |-
          sum by (job, query) (rate(chh_invalid_records_total{job="chh", reason!="empty"}[5m]))
          / sum by (job, query) (rate(chh_records_total{job="chh"}[5m])) > 0.01
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Query {{ $labels.query }} can't use {{ $value | humanizePercentage }} of the records.

      - alert: ChhLateRecords
        expr: |-
          sum by (job, query) (rate(chh_records_total{job="chh", outcome="late"}[5m]))
          / sum by (job, query) (rate(chh_records_total{job="chh"}[5m])) > 0.01
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Query {{ $labels.query }} gets {{ $value | humanizePercentage }} of the records too late.

      - alert: ChhRegistryUnavailable
        expr: sum by (job) (rate(chh_registry_errors_total{job="chh"}[3m])) > 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: The schema registry doesn't answer {{ $labels.job }}, which waits for it.

      - alert: ChhNotificationsFailing
        expr: >-
          max by (job, receiver) (chh_notification_delay_seconds{job="chh"}) > 300
          or sum by (job, receiver) (increase(chh_notifications_total{job="chh", outcome="skipped"}[15m])) > 0
        labels: {severity: critical}
        annotations:
          summary: The receiver {{ $labels.receiver }} doesn't get the alerts of {{ $labels.job }}.

      - alert: ChhLookupStale
        expr: max by (job, setting) (chh_lookup_stale{job="chh"}) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: The file of {{ $labels.setting }} is unusable, so {{ $labels.job }} keeps its old contents.

      - alert: ChhTransactionsAborting
        expr: sum by (job, role) (increase(chh_aborted_transactions_total{job="chh"}[10m])) > 10
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: The {{ $labels.role }} transactions of {{ $labels.job }} keep being aborted.

      - alert: ChhRebalancingOften
        expr: max by (job) (increase(chh_rebalances_total{job="chh"}[10m])) > 10
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Partitions keep moving between the replicas of {{ $labels.job }}.
