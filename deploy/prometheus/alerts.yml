# docs/operations.md says what to do about each. Every worker reports the lag of its whole stage, hence `max`.
groups:
  - name: sojourn
    rules:
      - alert: SojournStageDown
        expr: absent(sojourn_worker_ready{stage="tracker"} == 1) or absent(sojourn_worker_ready{stage="solver"} == 1)
        for: 5m
        labels: { severity: page }
        annotations: { summary: "A stage has no worker that is consuming." }

      - alert: SojournBrokerUnreachable
        expr: min by (stage) (sojourn_broker_up) == 0
        for: 2m
        labels: { severity: page }
        annotations: { summary: "A {{ $labels.stage }} cannot reach Kafka." }

      - alert: SojournStalled
        # While nothing is processed, the oldest record ages as fast as the clock runs.
        expr: |
          max by (stage, topic, partition) (sojourn_lag_seconds) > 300
          and max by (stage, topic, partition) (deriv(sojourn_lag_seconds[5m])) > 0.99
        for: 2m
        labels: { severity: page }
        annotations: { summary: "The {{ $labels.stage }} is stuck on {{ $labels.topic }}/{{ $labels.partition }}." }

      - alert: SojournFallingBehind
        expr: max by (stage) (sojourn_lag_seconds) > 600
        for: 15m
        labels: { severity: ticket }
        annotations: { summary: "The {{ $labels.stage }} is more than ten minutes behind." }

      - alert: SojournRecordsExpired
        # The second part catches a worker that counted them before its first scrape.
        expr: |
          sum(increase(sojourn_expired_records_total[1h])) > 0
          or sum(sojourn_expired_records_total unless sojourn_expired_records_total offset 1h) > 0
        labels: { severity: page }
        annotations: { summary: "Retention removed records before they were read." }

      - alert: SojournStateLost
        expr: |
          sum(increase(sojourn_lost_state_records_total[1h])) > 0
          or sum(sojourn_lost_state_records_total unless sojourn_lost_state_records_total offset 1h) > 0
        labels: { severity: page }
        annotations: { summary: "Records are gone from a changelog, and with them users' state." }

      - alert: SojournChangelogUnchecked
        expr: max(sojourn_changelog_unchecked) == 1
        labels: { severity: ticket }
        annotations: { summary: "A worker may not see whether its changelog is compacted." }

      - alert: SojournReloadFailed
        expr: max(sojourn_reload_failed) == 1
        for: 10m
        labels: { severity: ticket }
        annotations: { summary: "New places or weights cannot be read, and a restart would fail." }

      - alert: SojournWebhookBehind
        expr: max by (webhook) (sojourn_webhook_lag_seconds) > 900
        for: 5m
        labels: { severity: ticket }
        annotations: { summary: "Webhook {{ $labels.webhook }} has events that have waited for over 15 minutes." }

      - alert: SojournManyRejects
        expr: sum(rate(sojourn_rejected_total[15m])) > 0.05 * sum(rate(sojourn_fixes_total[15m]))
        for: 30m
        labels: { severity: ticket }
        annotations: { summary: "More than 5% of the input is being rejected." }

      - alert: SojournMisplacedRecords
        expr: sum by (cause) (rate(sojourn_forwarded_total[15m])) > 0
        for: 1h
        labels: { severity: ticket }
        annotations: { summary: "A producer puts records on the wrong partition: {{ $labels.cause }}." }

      - alert: SojournSolvesNotOptimal
        expr: sum(increase(sojourn_solves_not_optimal_total[6h])) > 0.01 * sum(increase(sojourn_solve_seconds_count[6h]))
        labels: { severity: ticket }
        annotations: { summary: "More than 1% of days reach the solver's limit." }

      - alert: SojournStateLarge
        expr: |
          sum(increase(sojourn_state_bytes_count[1h])) > sum(increase(sojourn_state_bytes_bucket{le="512000.0"}[1h]))
        labels: { severity: ticket }
        annotations: { summary: "One of a user's stored values is above half of what one record can hold." }
