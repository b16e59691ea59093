# promtool test rules deploy/prometheus/alerts_test.yml
rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - name: a healthy service raises nothing, however many detections it has
    interval: 1m
    input_series:
      - {series: 'up{job="modeshift", role="api"}', values: 1x90}
      - {series: 'up{job="modeshift", role="learner"}', values: 1x90}
      - {series: 'modeshift_redis_up', values: 1x90}
      - {series: 'modeshift_learner{model="m", role="api"}', values: 0x90}
      - {series: 'modeshift_learner{model="m", role="learner"}', values: 1x90}
      - {series: 'modeshift_learner_lag_labels{model="m"}', values: 40x90}
      - {series: 'modeshift_detections_total{model="m", member="a"}', values: 0+5x90}
      - {series: 'modeshift_alarms_total{model="m", source="labelled"}', values: 3x90}
      - {series: 'modeshift_mode_shifts_total{model="m"}', values: 2x90}
      - {series: 'modeshift_member_failures_total{model="m", member="a"}', values: 2x90}
      - {series: 'modeshift_rolling_f1{model="m"}', values: 0.6x90}
      - {series: 'modeshift_mode_f1{model="m", mode="walk"}', values: 0.7x90}
      - {series: 'modeshift_labels_total{model="m", outcome="accepted"}', values: 0+100x90}
      - {series: 'modeshift_labels_total{model="m", outcome="unknown"}', values: 0+1x90}
      - {series: 'modeshift_recall_gap{model="m"}', values: 0.1x90}
      - {series: 'modeshift_recall_gap_threshold{model="m"}', values: 0.2x90}
      - {series: 'modeshift_request_seconds_bucket{route="/predict", le="0.01"}', values: 0+9x90}
      - {series: 'modeshift_request_seconds_bucket{route="/predict", le="+Inf"}', values: 0+9x90}
      - {series: 'modeshift_request_seconds_count{route="/predict", status="200"}', values: 0+100x90}
      - {series: 'modeshift_request_seconds_count{route="/predict", status="422"}', values: 0+50x90}
      - {series: 'modeshift_request_seconds_count{route="/predict", status="503"}', values: 0+2x90}
      - {series: 'modeshift_request_seconds_count{route="/readyz", status="503"}', values: 0+60x90}
    promql_expr_test:
      - {expr: ALERTS, eval_time: 90m, exp_samples: []}

  - name: an alarm alerts for an hour, even at a handover, and a handover alone does not
    interval: 1m
    input_series:
      - {series: 'modeshift_alarms_total{model="m", source="labelled", instance="a"}', values: 3x9 stale}
      - {series: 'modeshift_alarms_total{model="m", source="labelled", instance="b"}', values: _x11 3x80}
      - {series: 'modeshift_alarms_total{model="m", source="predicted", instance="a"}', values: 0x9 stale}
      - {series: 'modeshift_alarms_total{model="m", source="predicted", instance="b"}', values: _x11 1x80}
    alert_rule_test:
      - {alertname: ModeshiftDriftAlarm, eval_time: 9m}
      - alertname: ModeshiftDriftAlarm
        eval_time: 15m
        exp_alerts:
          - exp_labels: {model: m, source: predicted, severity: warning}
            exp_annotations: {summary: The predicted trips of m have changed. /drift says how.}
      - {alertname: ModeshiftDriftAlarm, eval_time: 75m}

  - name: a shift alerts for an hour, even at a handover
    interval: 1m
    input_series:
      - {series: 'modeshift_mode_shifts_total{model="m", instance="a"}', values: 0x9 stale}
      - {series: 'modeshift_mode_shifts_total{model="m", instance="b"}', values: _x11 1x80}
    alert_rule_test:
      - {alertname: ModeshiftModeShift, eval_time: 9m}
      - alertname: ModeshiftModeShift
        eval_time: 15m
        exp_alerts:
          - exp_labels: {model: m, severity: warning}
            exp_annotations: {summary: "Travellers of m have shifted modes. /drift?type=shift says who."}
      - {alertname: ModeshiftModeShift, eval_time: 75m}

  - name: processes that are gone
    interval: 1m
    input_series:
      - {series: 'up{job="modeshift", role="learner"}', values: 0x5 stale}
    alert_rule_test:
      - alertname: ModeshiftDown
        eval_time: 4m
        exp_alerts:
          - exp_labels: {job: modeshift, role: learner, severity: critical}
            exp_annotations: &down
              summary: Prometheus cannot scrape modeshift. Check the process, and the read key.
      - alertname: ModeshiftNoApi
        eval_time: 4m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations: {summary: No API process is running.}
      - alertname: ModeshiftDown
        eval_time: 10m
        exp_alerts:
          - exp_labels: {job: modeshift, severity: critical}
            exp_annotations: *down

  - name: lasting server errors alert however many probes succeed, and a short burst does not
    interval: 1m
    input_series:
      - {series: 'modeshift_request_seconds_count{route="/healthz", status="200"}', values: 0+600x60}
      - {series: 'modeshift_request_seconds_count{route="/predict", status="200"}', values: 0+10x60}
      - {series: 'modeshift_request_seconds_count{route="/predict", status="503"}', values: 0x4 9x14 9+2x19 49x20}
    alert_rule_test:
      - {alertname: ModeshiftServerErrors, eval_time: 9m}
      - {alertname: ModeshiftServerErrors, eval_time: 11m}
      - alertname: ModeshiftServerErrors
        eval_time: 30m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations: {summary: Over 5% of requests get a 5xx answer. The answers and the log say why.}
      - {alertname: ModeshiftServerErrors, eval_time: 50m}

  - name: an interim model alerts only when it stays, on any process
    interval: 1m
    input_series:
      - {series: 'modeshift_interim{model="m", instance="a"}', values: 1x200}
      - {series: 'modeshift_interim{model="m", instance="b"}', values: 0x200}
      - {series: 'modeshift_interim{model="rebuilt", instance="a"}', values: 1x30 0x170}
    alert_rule_test:
      - {alertname: ModeshiftInterimModel, eval_time: 170m}
      - alertname: ModeshiftInterimModel
        eval_time: 190m
        exp_alerts:
          - exp_labels: {model: m, severity: info}
            exp_annotations: {summary: An interim model has answered for m for 3 hours. See its /status.}

  - name: a missing learner is blamed only once Redis is back
    interval: 1m
    input_series:
      - {series: 'modeshift_redis_up', values: 0x10 1x20}
      - {series: 'modeshift_learner{model="m"}', values: 0x30}
    alert_rule_test:
      - alertname: ModeshiftRedisDown
        eval_time: 9m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations: {summary: "Redis is out of reach or refuses writes. /readyz says why."}
      - {alertname: ModeshiftNoLearner, eval_time: 9m}
      - alertname: ModeshiftNoLearner
        eval_time: 20m
        exp_alerts:
          - exp_labels: {model: m, severity: critical}
            exp_annotations: {summary: "No process learns m, so its labels queue."}

  - name: a model in trouble
    interval: 1m
    input_series:
      - {series: 'modeshift_learner_lag_labels{model="m"}', values: 9000x70}
      - {series: 'modeshift_member_failures_total{model="m", member="a"}', values: 0+1x70}
      - {series: 'modeshift_rolling_f1{model="m"}', values: 0.5x70}
      - {series: 'modeshift_mode_f1{model="m", mode="walk"}', values: 0.9x70}
      - {series: 'modeshift_mode_f1{model="m", mode="cycle"}', values: 0.5x70}
      - {series: 'modeshift_labels_total{model="m", outcome="accepted"}', values: 0+100x70}
      - {series: 'modeshift_labels_total{model="m", outcome="unknown"}', values: 0+20x70}
      - {series: 'modeshift_recall_gap{model="m"}', values: 0.6x70}
      - {series: 'modeshift_recall_gap_threshold{model="m"}', values: 0.2x70}
      - {series: 'modeshift_request_seconds_bucket{route="/predict", le="0.25"}', values: 0+90x70}
      - {series: 'modeshift_request_seconds_bucket{route="/predict", le="1.0"}', values: 0+99x70}
      - {series: 'modeshift_request_seconds_bucket{route="/predict", le="+Inf"}', values: 0+99x70}
    alert_rule_test:
      - {alertname: ModeshiftLearnerBehind, eval_time: 5m}
      - alertname: ModeshiftLearnerBehind
        eval_time: 65m
        exp_alerts:
          - exp_labels: {model: m, severity: warning}
            exp_annotations: {summary: The learner of m is 9000 labels behind.}
      - alertname: ModeshiftSlowPredictions
        eval_time: 65m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations: {summary: Over 1% of predictions take longer than 250 ms.}
      - alertname: ModeshiftMemberFailing
        eval_time: 65m
        exp_alerts:
          - exp_labels: {model: m, member: a, severity: warning}
            exp_annotations: {summary: Member a of m has failed. /status says why.}
      - alertname: ModeshiftScoreFallen
        eval_time: 65m
        exp_alerts:
          - exp_labels: {model: m, severity: warning}
            exp_annotations: {summary: The rolling macro F1 of m is over 20% below its overall one.}
      - alertname: ModeshiftUnknownLabels
        eval_time: 65m
        exp_alerts:
          - exp_labels: {model: m, severity: warning}
            exp_annotations: {summary: Over 10% of the labels of m are for unknown or expired trips.}
      - alertname: ModeshiftRecallGap
        eval_time: 65m
        exp_alerts:
          - exp_labels: {model: m, severity: info}
            exp_annotations: {summary: The commonest and the rarest mode of m are served unevenly.}
