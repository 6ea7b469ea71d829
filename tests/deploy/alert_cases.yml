# For `promtool test rules`: each alert fires on its fault, and none fires on a healthy system.
rule_files: [../../deploy/prometheus/alerts.yml]
evaluation_interval: 1m
tests:
  - name: healthy, with a backlog that drains
    interval: 1m
    input_series:
      - { series: 'sojourn_worker_ready{stage="tracker"}', values: 1x90 }
      - { series: 'sojourn_worker_ready{stage="solver",instance="a"}', values: 1x90 }
      - { series: 'sojourn_worker_ready{stage="solver",instance="b"}', values: 0x90 }
      - { series: 'sojourn_broker_up{stage="solver"}', values: 1x90 }
      - { series: 'sojourn_lag_seconds{stage="solver",topic="t",partition="0"}', values: 0x75 0+35x15 }
      - { series: sojourn_expired_records_total, values: 0x90 }
      - { series: sojourn_lost_state_records_total, values: 0x90 }
      - { series: sojourn_changelog_unchecked, values: 0x90 }
      - { series: sojourn_reload_failed, values: 0x80 1x4 0x4 }
      - { series: 'sojourn_webhook_lag_seconds{webhook="a"}', values: 0x80 60+60x9 }
      - { series: 'sojourn_fixes_total{outcome="accepted"}', values: 0+1000x90 }
      - { series: 'sojourn_rejected_total{reason="late"}', values: 0+10x90 }
      - { series: 'sojourn_forwarded_total{cause="no_key"}', values: 0x90 }
      - { series: sojourn_solves_not_optimal_total, values: 0x89 1 }
      - { series: sojourn_solve_seconds_count, values: 0+100x90 }
      - { series: sojourn_state_bytes_count, values: 0+100x90 }
      - { series: 'sojourn_state_bytes_bucket{le="512000.0"}', values: 0+100x90 }
    promql_expr_test:
      - { expr: ALERTS, eval_time: 90m, exp_samples: [] }

  - name: everything wrong
    interval: 1m
    input_series:
      - { series: 'sojourn_worker_ready{stage="tracker"}', values: 1x90 }
      - { series: 'sojourn_worker_ready{stage="solver"}', values: 0x90 }
      - { series: 'sojourn_broker_up{stage="solver"}', values: 0x90 }
      - { series: 'sojourn_lag_seconds{stage="solver",topic="t",partition="0"}', values: 0+60x90 }
      - { series: sojourn_expired_records_total, values: _x80 7x10 }
      - { series: sojourn_lost_state_records_total, values: _x80 7x10 }
      - { series: sojourn_changelog_unchecked, values: 1x90 }
      - { series: sojourn_reload_failed, values: 1x90 }
      - { series: 'sojourn_webhook_lag_seconds{webhook="a"}', values: 0+60x90 }
      - { series: 'sojourn_fixes_total{outcome="accepted"}', values: 0+1000x90 }
      - { series: 'sojourn_rejected_total{reason="late"}', values: 0+100x90 }
      - { series: 'sojourn_forwarded_total{cause="no_key"}', values: 0+1x90 }
      - { series: sojourn_solves_not_optimal_total, values: 0+2x90 }
      - { series: sojourn_solve_seconds_count, values: 0+100x90 }
      - { series: sojourn_state_bytes_count, values: 0+100x90 }
      - { series: 'sojourn_state_bytes_bucket{le="512000.0"}', values: 0+99x90 }
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 90m
        exp_samples:
          - { labels: '{alertname="SojournStageDown"}', value: 1 }
          - { labels: '{alertname="SojournBrokerUnreachable"}', value: 1 }
          - { labels: '{alertname="SojournStalled"}', value: 1 }
          - { labels: '{alertname="SojournFallingBehind"}', value: 1 }
          - { labels: '{alertname="SojournRecordsExpired"}', value: 1 }
          - { labels: '{alertname="SojournStateLost"}', value: 1 }
          - { labels: '{alertname="SojournChangelogUnchecked"}', value: 1 }
          - { labels: '{alertname="SojournReloadFailed"}', value: 1 }
          - { labels: '{alertname="SojournWebhookBehind"}', value: 1 }
          - { labels: '{alertname="SojournManyRejects"}', value: 1 }
          - { labels: '{alertname="SojournMisplacedRecords"}', value: 1 }
          - { labels: '{alertname="SojournSolvesNotOptimal"}', value: 1 }
          - { labels: '{alertname="SojournStateLarge"}', value: 1 }
