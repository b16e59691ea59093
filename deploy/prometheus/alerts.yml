# Detections raise no alert: they are retraining triggers, and fire when nothing drifts.
# A model's counts move to another instance with its lease, so "has it risen?" compares the
# highest and lowest value over all instances. increase() would miss a rise at the handover.
groups:
  - name: modeshift-service
    rules:
      - alert: ModeshiftDown
        expr: up{job="modeshift"} == 0 or absent(up{job="modeshift"})
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: Prometheus cannot scrape modeshift. Check the process, and the read key.

      - alert: ModeshiftNoApi
        expr: count(up{job="modeshift", role="learner"}) unless count(up{job="modeshift", role="api"})
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: No API process is running.

      - alert: ModeshiftRedisDown
        expr: min(modeshift_redis_up) == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: Redis is out of reach or refuses writes. /readyz says why.

      # Without the probes and scrapes, which would hide the failures of a quiet service.
      - alert: ModeshiftServerErrors
        expr: >
          sum(rate(modeshift_request_seconds_count{route!~"/healthz|/readyz|/metrics", status=~"5.."}[5m]))
          > 0.05 * sum(rate(modeshift_request_seconds_count{route!~"/healthz|/readyz|/metrics"}[5m]))
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: Over 5% of requests get a 5xx answer. The answers and the log say why.

      - alert: ModeshiftNoLearner
        expr: sum by (model) (modeshift_learner) == 0 and on () min(modeshift_redis_up) == 1
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: No process learns {{ $labels.model }}, so its labels queue.

      - alert: ModeshiftLearnerBehind
        expr: max by (model) (modeshift_learner_lag_labels) > 5000
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: The learner of {{ $labels.model }} is {{ $value }} labels behind.

      - alert: ModeshiftInterimModel
        expr: max by (model) (modeshift_interim) == 1
        for: 3h
        labels: {severity: info}
        annotations:
          summary: An interim model has answered for {{ $labels.model }} for 3 hours. See its /status.

      - alert: ModeshiftSlowPredictions
        expr: >
          histogram_quantile(0.99,
            sum by (le) (rate(modeshift_request_seconds_bucket{route="/predict"}[5m]))) > 0.25
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Over 1% of predictions take longer than 250 ms.

  - name: modeshift-model
    rules:
      - alert: ModeshiftDriftAlarm
        expr: >
          max by (model, source) (max_over_time(modeshift_alarms_total[1h]))
          > min by (model, source) (min_over_time(modeshift_alarms_total[1h]))
        labels: {severity: warning}
        annotations:
          summary: The {{ $labels.source }} trips of {{ $labels.model }} have changed. /drift says how.

      - alert: ModeshiftModeShift
        expr: >
          max by (model) (max_over_time(modeshift_mode_shifts_total[1h]))
          > min by (model) (min_over_time(modeshift_mode_shifts_total[1h]))
        labels: {severity: warning}
        annotations:
          summary: Travellers of {{ $labels.model }} have shifted modes. /drift?type=shift says who.

      - alert: ModeshiftMemberFailing
        expr: >
          max by (model, member) (max_over_time(modeshift_member_failures_total[15m]))
          > min by (model, member) (min_over_time(modeshift_member_failures_total[15m]))
        labels: {severity: warning}
        annotations:
          summary: Member {{ $labels.member }} of {{ $labels.model }} has failed. /status says why.

      - alert: ModeshiftScoreFallen
        expr: max by (model) (modeshift_rolling_f1) < 0.8 * avg by (model) (modeshift_mode_f1)
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: The rolling macro F1 of {{ $labels.model }} is over 20% below its overall one.

      - alert: ModeshiftUnknownLabels
        expr: >
          sum by (model) (rate(modeshift_labels_total{outcome="unknown"}[30m]))
          > 0.1 * sum by (model) (rate(modeshift_labels_total[30m]))
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Over 10% of the labels of {{ $labels.model }} are for unknown or expired trips.

      - alert: ModeshiftRecallGap
        expr: >
          max by (model) (modeshift_recall_gap) > max by (model) (modeshift_recall_gap_threshold)
        for: 1h
        labels: {severity: info}
        annotations:
          summary: The commonest and the rarest mode of {{ $labels.model }} are served unevenly.
