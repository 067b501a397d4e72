# The scrape job must be called tiestream. Put the address at which you publish the docs before each runbook_url.
groups:
  - name: tiestream
    rules:
      - alert: TiestreamDown
        expr: up{job="tiestream"} == 0 or absent(up{job="tiestream"})
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer"
          runbook_url: docs/operations.md#tiestreamdown
      - alert: TiestreamNotReady
        expr: tiestream_ready == 0
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} is not processing input"
          runbook_url: docs/operations.md#tiestreamnotready
      - alert: TiestreamStuck
        expr: >-
          count by (job, instance) (
            changes(tiestream_watermark_delay_seconds[5m]) == 0 and tiestream_watermark_delay_seconds != 0
            or changes(tiestream_shard_watermark_delay_seconds[5m]) == 0 and tiestream_shard_watermark_delay_seconds != 0
          )
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} is blocked"
          runbook_url: docs/operations.md#tiestreamstuck
      - alert: TiestreamNotCommitting
        expr: time() - (tiestream_last_commit_timestamp_seconds > 0) > 120
        for: 3m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} commits nothing"
          runbook_url: docs/operations.md#tiestreamnotcommitting
      - alert: TiestreamClockSkew
        expr: >-
          count by (job, instance) (
            increase(tiestream_events_early_total[10m]) > 0
            or increase(tiestream_events_skipped_total{reason="future"}[10m]) > 0
          )
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} gets events that are ahead of its clock"
          runbook_url: docs/operations.md#tiestreamclockskew
      - alert: TiestreamLateEvents
        expr: rate(tiestream_events_late_total[5m]) > 0.01 * rate(tiestream_events_total[5m])
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} gets over 1% of its events after their tick"
          runbook_url: docs/operations.md#tiestreamlateevents
      - alert: TiestreamFallingBehind
        expr: >-
          sum by (job, instance) (tiestream_partition_lag_messages) > 100000
          and sum by (job, instance) (deriv(tiestream_partition_lag_messages[10m])) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is falling behind its input"
          runbook_url: docs/operations.md#tiestreamfallingbehind
      - alert: TiestreamTimeStalled
        expr: tiestream_watermark_delay_seconds > 900 and delta(tiestream_watermark_delay_seconds[5m]) > 240
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has stopped closing ticks"
          runbook_url: docs/operations.md#tiestreamtimestalled
      - alert: TiestreamSkippingInput
        expr: >-
          sum by (job, instance) (rate(tiestream_events_skipped_total{reason!~"self_loop|out_of_range|filtered|not_insert|tombstone"}[5m]))
          > 0.01 * sum by (job, instance) (rate(tiestream_events_total[5m]))
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} skips over 1% of its input"
          runbook_url: docs/operations.md#tiestreamskippinginput
      - alert: TiestreamTransactionsFailing
        expr: sum by (job, instance) (increase(tiestream_transaction_aborts_total[10m])) > 3
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has to write transactions again"
          runbook_url: docs/operations.md#tiestreamtransactionsfailing
      - alert: TiestreamCheckpointsFailing
        # Damage is found at the start, so its series begins above zero and never rises.
        expr: >-
          count by (job, instance) (
            increase(tiestream_checkpoints_total{outcome!="written"}[30m]) > 0
            or tiestream_checkpoints_total{outcome!="written"} > 0 unless tiestream_checkpoints_total offset 30m
          )
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot write or read a checkpoint"
          runbook_url: docs/operations.md#tiestreamcheckpointsfailing
      - alert: TiestreamAnalysesMissing
        expr: sum by (job, instance) (increase(tiestream_analyses_total{outcome!="done"}[30m])) > 2
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} skips or fails analyses"
          runbook_url: docs/operations.md#tiestreamanalysesmissing
      - alert: TiestreamGraphSplit
        expr: >-
          increase(tiestream_split_graphs_total[30m]) > 0
          or tiestream_split_graphs_total > 0 unless tiestream_split_graphs_total offset 30m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has only a part of a graph"
          runbook_url: docs/operations.md#tiestreamgraphsplit
      - alert: TiestreamHistoryFailing
        expr: >-
          count by (job, instance) (
            increase(tiestream_history_faults_total[30m]) > 0
            or tiestream_history_faults_total > 0 unless tiestream_history_faults_total offset 30m
          )
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has lost some of its history"
          runbook_url: docs/operations.md#tiestreamhistoryfailing
      - alert: TiestreamPostsWaiting
        expr: >-
          tiestream_notify_waiting_posts > 0
          unless on (job, instance) increase(tiestream_notify_posts_total{outcome="sent"}[10m]) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot deliver its posts"
          runbook_url: docs/operations.md#tiestreampostswaiting
      - alert: TiestreamPostsLost
        expr: >-
          count by (job, instance) (
            increase(tiestream_notify_posts_total{outcome!="sent"}[30m]) > 0
            or tiestream_notify_posts_total{outcome!="sent"} > 0 unless tiestream_notify_posts_total offset 30m
          )
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has dropped posts"
          runbook_url: docs/operations.md#tiestreampostslost
