# Each alert fires during half an hour of trouble, and clears after it: promtool test rules alerts_test.yml
rule_files: [alerts.yml]
tests:
  - interval: 1m
    input_series:
      - series: up{job="tiestream", instance="a"}
        values: 0x29 1x60
    alert_rule_test:
      - alertname: TiestreamDown
        eval_time: 25m
        exp_alerts:
          - exp_labels: {job: tiestream, instance: a, severity: critical}
            exp_annotations:
              summary: a does not answer
              runbook_url: docs/operations.md#tiestreamdown
      - {alertname: TiestreamDown, eval_time: 80m, exp_alerts: []}
  - interval: 1m
    input_series:
      - series: tiestream_ready{job="tiestream", instance="a"}
        values: 0x29 1x60
    alert_rule_test:
      - alertname: TiestreamNotReady
        eval_time: 25m
        exp_alerts:
          - exp_labels: {job: tiestream, instance: a, severity: critical}
            exp_annotations:
              summary: a is not processing input
              runbook_url: docs/operations.md#tiestreamnotready
      - {alertname: TiestreamNotReady, eval_time: 80m, exp_alerts: []}
  - interval: 1m
    input_series:
      - series: tiestream_partition_lag_messages{job="tiestream", instance="a"}
        values: 200000+10000x29 0x60
    alert_rule_test:
      - alertname: TiestreamFallingBehind
        eval_time: 25m
        exp_alerts:
          - exp_labels: {job: tiestream, instance: a, severity: warning}
            exp_annotations:
              summary: a is falling behind its input
              runbook_url: docs/operations.md#tiestreamfallingbehind
      - {alertname: TiestreamFallingBehind, eval_time: 80m, exp_alerts: []}
  - interval: 1m
    input_series:
      - series: tiestream_watermark_delay_seconds{job="tiestream", instance="a"}
        values: 1000+60x29 5x60
    alert_rule_test:
      - alertname: TiestreamTimeStalled
        eval_time: 25m
        exp_alerts:
          - exp_labels: {job: tiestream, instance: a, severity: warning}
            exp_annotations:
              summary: a has stopped closing ticks
              runbook_url: docs/operations.md#tiestreamtimestalled
      - {alertname: TiestreamTimeStalled, eval_time: 80m, exp_alerts: []}
  - interval: 1m
    input_series:
      - series: tiestream_events_skipped_total{job="tiestream", instance="a", reason="malformed"}
        values: 0+50x29 1450x60
      - series: tiestream_events_total{job="tiestream", instance="a"}
        values: 0+1000x90
    alert_rule_test:
      - alertname: TiestreamSkippingInput
        eval_time: 25m
        exp_alerts:
          - exp_labels: {job: tiestream, instance: a, severity: warning}
            exp_annotations:
              summary: a skips over 1% of its input
              runbook_url: docs/operations.md#tiestreamskippinginput
      - {alertname: TiestreamSkippingInput, eval_time: 80m, exp_alerts: []}
  - interval: 1m
    input_series:
      - series: tiestream_transaction_aborts_total{job="tiestream", instance="a"}
        values: 0+1x29 29x60
    alert_rule_test:
      - alertname: TiestreamTransactionsFailing
        eval_time: 25m
        exp_alerts:
          - exp_labels: {job: tiestream, instance: a, severity: warning}
            exp_annotations:
              summary: a has to write transactions again
              runbook_url: docs/operations.md#tiestreamtransactionsfailing
      - {alertname: TiestreamTransactionsFailing, eval_time: 80m, exp_alerts: []}
  - interval: 1m
    input_series:
      - series: tiestream_checkpoints_total{job="tiestream", instance="a", outcome="failed"}
        values: 0x9 1x80
    alert_rule_test:
      - alertname: TiestreamCheckpointsFailing
        eval_time: 25m
        exp_alerts:
          - exp_labels: {job: tiestream, instance: a, severity: warning}
            exp_annotations:
              summary: a cannot write or read a checkpoint
              runbook_url: docs/operations.md#tiestreamcheckpointsfailing
      - {alertname: TiestreamCheckpointsFailing, eval_time: 80m, exp_alerts: []}
  - interval: 1m
    input_series:
      - series: tiestream_analyses_total{job="tiestream", instance="a", outcome="skipped"}
        values: 0+1x29 29x60
    alert_rule_test:
      - alertname: TiestreamAnalysesMissing
        eval_time: 25m
        exp_alerts:
          - exp_labels: {job: tiestream, instance: a, severity: warning}
            exp_annotations:
              summary: a skips or fails analyses
              runbook_url: docs/operations.md#tiestreamanalysesmissing
      - {alertname: TiestreamAnalysesMissing, eval_time: 80m, exp_alerts: []}
  - interval: 1m
    input_series:
      - series: tiestream_watermark_delay_seconds{job="tiestream", instance="a"}
        values: 5x29 6+0.001x60
    alert_rule_test:
      - alertname: TiestreamStuck
        eval_time: 25m
        exp_alerts:
          - exp_labels: {job: tiestream, instance: a, severity: critical}
            exp_annotations:
              summary: a is blocked
              runbook_url: docs/operations.md#tiestreamstuck
      - {alertname: TiestreamStuck, eval_time: 80m, exp_alerts: []}
  - interval: 1m
    input_series:
      - series: tiestream_split_graphs_total{job="tiestream", instance="a"}
        values: 0x9 1x80
    alert_rule_test:
      - alertname: TiestreamGraphSplit
        eval_time: 25m
        exp_alerts:
          - exp_labels: {job: tiestream, instance: a, severity: critical}
            exp_annotations:
              summary: a has only a part of a graph
              runbook_url: docs/operations.md#tiestreamgraphsplit
      - {alertname: TiestreamGraphSplit, eval_time: 80m, exp_alerts: []}
  # One shard is blocked, ahead of the clock, while another goes on.
  - interval: 1m
    input_series:
      - series: tiestream_shard_watermark_delay_seconds{job="tiestream", instance="a", shard="0"}
        values: -5x29 1+0.001x60
      - series: tiestream_watermark_delay_seconds{job="tiestream", instance="a"}
        values: 6+0.001x90
    alert_rule_test:
      - alertname: TiestreamStuck
        eval_time: 25m
        exp_alerts:
          - exp_labels: {job: tiestream, instance: a, severity: critical}
            exp_annotations:
              summary: a is blocked
              runbook_url: docs/operations.md#tiestreamstuck
      - {alertname: TiestreamStuck, eval_time: 80m, exp_alerts: []}
  # These were counted before the first scrape.
  - interval: 1m
    input_series:
      - series: tiestream_checkpoints_total{job="tiestream", instance="a", outcome="damaged"}
        values: _x5 1x85
    alert_rule_test:
      - alertname: TiestreamCheckpointsFailing
        eval_time: 25m
        exp_alerts:
          - exp_labels: {job: tiestream, instance: a, severity: warning}
            exp_annotations:
              summary: a cannot write or read a checkpoint
              runbook_url: docs/operations.md#tiestreamcheckpointsfailing
      - {alertname: TiestreamCheckpointsFailing, eval_time: 80m, exp_alerts: []}
  - interval: 1m
    input_series:
      - series: tiestream_split_graphs_total{job="tiestream", instance="a"}
        values: _x5 1x85
    alert_rule_test:
      - alertname: TiestreamGraphSplit
        eval_time: 25m
        exp_alerts:
          - exp_labels: {job: tiestream, instance: a, severity: critical}
            exp_annotations:
              summary: a has only a part of a graph
              runbook_url: docs/operations.md#tiestreamgraphsplit
      - {alertname: TiestreamGraphSplit, eval_time: 80m, exp_alerts: []}
  - interval: 1m
    input_series:
      - series: tiestream_last_commit_timestamp_seconds{job="tiestream", instance="a"}
        values: 1x29 1800+60x60
    alert_rule_test:
      - alertname: TiestreamNotCommitting
        eval_time: 25m
        exp_alerts:
          - exp_labels: {job: tiestream, instance: a, severity: critical}
            exp_annotations:
              summary: a commits nothing
              runbook_url: docs/operations.md#tiestreamnotcommitting
      - {alertname: TiestreamNotCommitting, eval_time: 80m, exp_alerts: []}
  # A daemon on standard input never commits.
  - interval: 1m
    input_series:
      - series: tiestream_last_commit_timestamp_seconds{job="tiestream", instance="a"}
        values: 0x90
    alert_rule_test:
      - {alertname: TiestreamNotCommitting, eval_time: 25m, exp_alerts: []}
  - interval: 1m
    input_series:
      - series: tiestream_events_early_total{job="tiestream", instance="a"}
        values: 0+3x29 87x60
    alert_rule_test:
      - alertname: TiestreamClockSkew
        eval_time: 25m
        exp_alerts:
          - exp_labels: {job: tiestream, instance: a, severity: warning}
            exp_annotations:
              summary: a gets events that are ahead of its clock
              runbook_url: docs/operations.md#tiestreamclockskew
      - {alertname: TiestreamClockSkew, eval_time: 80m, exp_alerts: []}
  # Our own clock is over an hour slow, so every event is skipped.
  - interval: 1m
    input_series:
      - series: tiestream_events_skipped_total{job="tiestream", instance="a", reason="future"}
        values: 0+900x29 26100x60
    alert_rule_test:
      - alertname: TiestreamClockSkew
        eval_time: 25m
        exp_alerts:
          - exp_labels: {job: tiestream, instance: a, severity: warning}
            exp_annotations:
              summary: a gets events that are ahead of its clock
              runbook_url: docs/operations.md#tiestreamclockskew
      - {alertname: TiestreamClockSkew, eval_time: 80m, exp_alerts: []}
  - interval: 1m
    input_series:
      - series: tiestream_events_late_total{job="tiestream", instance="a"}
        values: 0+50x29 1450x60
      - series: tiestream_events_total{job="tiestream", instance="a"}
        values: 0+1000x90
    alert_rule_test:
      - alertname: TiestreamLateEvents
        eval_time: 25m
        exp_alerts:
          - exp_labels: {job: tiestream, instance: a, severity: warning}
            exp_annotations:
              summary: a gets over 1% of its events after their tick
              runbook_url: docs/operations.md#tiestreamlateevents
      - {alertname: TiestreamLateEvents, eval_time: 80m, exp_alerts: []}
  - interval: 1m
    input_series:
      - series: tiestream_history_faults_total{job="tiestream", instance="a", cause="damaged"}
        values: _x5 1x85
    alert_rule_test:
      - alertname: TiestreamHistoryFailing
        eval_time: 25m
        exp_alerts:
          - exp_labels: {job: tiestream, instance: a, severity: warning}
            exp_annotations:
              summary: a has lost some of its history
              runbook_url: docs/operations.md#tiestreamhistoryfailing
      - {alertname: TiestreamHistoryFailing, eval_time: 80m, exp_alerts: []}
  - interval: 1m
    input_series:
      - series: tiestream_notify_waiting_posts{job="tiestream", instance="a"}
        values: 3x90
      - series: tiestream_notify_posts_total{job="tiestream", instance="a", outcome="sent"}
        values: 7x39 8+1x50
    alert_rule_test:
      - alertname: TiestreamPostsWaiting
        eval_time: 25m
        exp_alerts:
          - exp_labels: {job: tiestream, instance: a, severity: warning}
            exp_annotations:
              summary: a cannot deliver its posts
              runbook_url: docs/operations.md#tiestreampostswaiting
      - {alertname: TiestreamPostsWaiting, eval_time: 80m, exp_alerts: []}
  - interval: 1m
    input_series:
      - series: tiestream_notify_posts_total{job="tiestream", instance="a", outcome="dropped"}
        values: 0x9 1x80
    alert_rule_test:
      - alertname: TiestreamPostsLost
        eval_time: 25m
        exp_alerts:
          - exp_labels: {job: tiestream, instance: a, severity: critical}
            exp_annotations:
              summary: a has dropped posts
              runbook_url: docs/operations.md#tiestreampostslost
      - {alertname: TiestreamPostsLost, eval_time: 80m, exp_alerts: []}
