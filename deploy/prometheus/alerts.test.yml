# promtool test rules deploy/prometheus/alerts.test.yml
rule_files: [alerts.yml, shift-alerts.yml]
evaluation_interval: 1m

tests:
  - name: coverage is judged against each level's own target, and only with enough labels
    interval: 1m
    input_series:
      - { series: 'ocp_app_info{job="ocp", app="shop"}', values: 1x150 }
      - { series: 'ocp_target_coverage{job="ocp", alpha="0.1"}', values: 0.9x150 }
      - { series: 'ocp_outcomes_total{job="ocp", alpha="0.1", covered="true"}', values: 0+80x150 }
      - { series: 'ocp_outcomes_total{job="ocp", alpha="0.1", covered="false"}', values: 0+20x150 }
      - { series: 'ocp_target_coverage{job="ocp", alpha="0.2"}', values: 0.8x150 }
      - { series: 'ocp_outcomes_total{job="ocp", alpha="0.2", covered="true"}', values: 0+80x150 }
      - { series: 'ocp_outcomes_total{job="ocp", alpha="0.2", covered="false"}', values: 0+20x150 }
      - { series: 'ocp_target_coverage{job="ocp", alpha="0.5"}', values: 0.5x150 }
      - { series: 'ocp_outcomes_total{job="ocp", alpha="0.5", covered="true"}', values: 0+80x150 }
      - { series: 'ocp_outcomes_total{job="ocp", alpha="0.5", covered="false"}', values: 0+20x150 }
      # 80% of 120 labels an hour is within chance; 60 labels an hour are too few to judge.
      - { series: 'ocp_target_coverage{job="ocp-slow", alpha="0.1"}', values: 0.9x150 }
      - { series: 'ocp_outcomes_total{job="ocp-slow", alpha="0.1", covered="true"}', values: 0+1.6x150 }
      - { series: 'ocp_outcomes_total{job="ocp-slow", alpha="0.1", covered="false"}', values: 0+0.4x150 }
      - { series: 'ocp_target_coverage{job="ocp-rare", alpha="0.1"}', values: 0.9x150 }
      - { series: 'ocp_outcomes_total{job="ocp-rare", alpha="0.1", covered="true"}', values: 0x150 }
      - { series: 'ocp_outcomes_total{job="ocp-rare", alpha="0.1", covered="false"}', values: 0+1x150 }
    alert_rule_test:
      - { eval_time: 10m, alertname: OcpCoverageLow }
      - eval_time: 2h
        alertname: OcpCoverageLow
        exp_alerts:
          - exp_labels: { job: ocp, alpha: "0.1", severity: warning }
            exp_annotations:
              summary: "Sets at alpha 0.1 covered only 80% of the last hour's labels. `ocp-stream inspect --since 3h` names the keys, and when they broke."
              app: shop
      - eval_time: 2h
        alertname: OcpCoverageHigh
        exp_alerts:
          - exp_labels: { job: ocp, alpha: "0.5", severity: info }
            exp_annotations:
              summary: "Sets at alpha 0.5 covered 80% of the last hour's labels, more than asked. `ocp-stream inspect` shows each key's labels and threshold."
              app: shop

  - name: labels that stop raise an alert, but not a restart or an idle stream
    interval: 1m
    input_series:
      - { series: 'ocp_predictions_total{job="ocp"}', values: 0+100x180 }
      - { series: 'ocp_labels_total{job="ocp"}', values: 0+100x30 3000x150 }
      - { series: 'ocp_predictions_total{job="ocp-restarted"}', values: 0+100x90 0+100x90 }
      - { series: 'ocp_labels_total{job="ocp-restarted"}', values: 0+100x90 0+100x90 }
      - { series: 'ocp_predictions_total{job="ocp-idle"}', values: 5x180 }
      - { series: 'ocp_labels_total{job="ocp-idle"}', values: 5x180 }
    alert_rule_test:
      - { eval_time: 2h, alertname: OcpLabelsStopped }
      - eval_time: 3h
        alertname: OcpLabelsStopped
        exp_alerts:
          - exp_labels: { job: ocp, severity: warning }
            exp_annotations:
              summary: "Predictions flow, but no label has joined one for over an hour. `ocp-stream check` says whether labels come, and why they don't join."
              app: ""

  - name: a fault in the labels of any partition raises one alert, unless it passes
    interval: 1m
    input_series:
      - { series: 'ocp_cautions{job="ocp", check="one_class", partition="0"}', values: 1x30 }
      - { series: 'ocp_cautions{job="ocp", check="one_class", partition="1"}', values: 0x30 }
      - { series: 'ocp_cautions{job="ocp", check="scale", partition="0"}', values: 1x10 0x20 }
    alert_rule_test:
      - eval_time: 20m
        alertname: OcpLabelsMislead
        exp_alerts:
          - exp_labels: { job: ocp, check: one_class, severity: warning }
            exp_annotations:
              summary: The check one_class says that coverage may mislead. The log has the figures and the cure; `ocp-stream check` tries other flags.
              app: ""

  - name: rejections and evictions count as a share of the traffic
    interval: 1m
    input_series:
      - { series: 'ocp_predictions_total{job="ocp"}', values: 0+500x70 }
      - { series: 'ocp_labels_total{job="ocp"}', values: 0+399x70 }
      - { series: 'ocp_rejected_total{job="ocp", reason="unmatched_label"}', values: 0+100x70 }
      - { series: 'ocp_rejected_total{job="ocp", reason="bad_json"}', values: 0+1x70 }
      - { series: 'ocp_evicted_predictions_total{job="ocp"}', values: 0+100x70 }
      - { series: 'ocp_predictions_total{job="ocp-garbage"}', values: 0x70 }
      - { series: 'ocp_labels_total{job="ocp-garbage"}', values: 0x70 }
      - { series: 'ocp_rejected_total{job="ocp-garbage", reason="bad_json"}', values: 0+1x70 }
      - { series: 'ocp_predictions_total{job="ocp-fine"}', values: 0+500x70 }
      - { series: 'ocp_evicted_predictions_total{job="ocp-fine"}', values: 0+5x70 }
    alert_rule_test:
      - eval_time: 30m
        alertname: OcpRejections
        exp_alerts:
          - exp_labels: { job: ocp, reason: unmatched_label, severity: warning }
            exp_annotations:
              summary: "10% of messages are rejected as unmatched_label. `ocp-stream check` shows a case, and the flags that mend it."
              app: ""
          - exp_labels: { job: ocp-garbage, reason: bad_json, severity: warning }
            exp_annotations:
              summary: "100% of messages are rejected as bad_json. `ocp-stream check` shows a case, and the flags that mend it."
              app: ""
      - eval_time: 1h
        alertname: OcpEvictions
        exp_alerts:
          - exp_labels: { job: ocp, severity: warning }
            exp_annotations:
              summary: "20% of predictions are dropped before their label comes. `ocp-stream inspect` shows how many are pending in each partition."
              app: ""

  - name: a backlog raises an alert unless it shrinks, and a small one only if nothing commits
    interval: 1m
    input_series:
      - { series: 'ocp_consumer_lag{job="ocp", instance="a", partition="0"}', values: 0+1000x40 }
      - { series: 'ocp_consumer_lag{job="ocp", instance="b", partition="0"}', values: 0+1000x40 }
      - { series: 'ocp_consumer_lag{job="ocp", instance="b", partition="1"}', values: 0+1000x40 }
      - { series: 'ocp_commit_seconds_count{job="ocp"}', values: 0+60x40 }
      - { series: 'ocp_consumer_lag{job="ocp-catching-up"}', values: 900000-20000x40 }
      - { series: 'ocp_commit_seconds_count{job="ocp-catching-up"}', values: 0+60x40 }
      - { series: 'ocp_consumer_lag{job="ocp-stuck"}', values: 7x40 }
      - { series: 'ocp_commit_seconds_count{job="ocp-stuck"}', values: 9x40 }
      - { series: 'ocp_consumer_lag{job="ocp-idle"}', values: 0x40 }
      - { series: 'ocp_commit_seconds_count{job="ocp-idle"}', values: 9x40 }
    alert_rule_test:
      - eval_time: 30m
        alertname: OcpLag
        exp_alerts:
          - exp_labels: { job: ocp, severity: warning }
            exp_annotations:
              summary: "The service is 60k messages behind, and won't catch up within an hour. `ocp-stream inspect --json` shows each partition's keys and offsets."
              app: ""
      - eval_time: 30m
        alertname: OcpStalled
        exp_alerts:
          - exp_labels: { job: ocp-stuck, severity: critical }
            exp_annotations:
              summary: "Messages wait, and nothing is being committed. `ocp-stream check` tries the connection, the rights and the state."
              app: ""

  - name: a short restore and a single failed commit raise nothing
    interval: 1m
    input_series:
      - { series: 'ocp_ready{job="ocp", instance="a"}', values: 0x30 }
      - { series: 'ocp_commit_failures_total{job="ocp", instance="a"}', values: 0+1x30 }
      - { series: 'ocp_ready{job="ocp", instance="b"}', values: 1x15 0x15 }
      - { series: 'ocp_commit_failures_total{job="ocp", instance="b"}', values: 0x15 1x15 }
    alert_rule_test:
      - eval_time: 20m
        alertname: OcpNotReady
        exp_alerts:
          - exp_labels: { job: ocp, instance: a, severity: warning }
            exp_annotations:
              summary: "a has not been ready for 15 minutes; its /readyz says why. `ocp-stream check` tries the cluster and the registry."
              app: ""
      - eval_time: 20m
        alertname: OcpCommitsFailing
        exp_alerts:
          - exp_labels: { job: ocp, instance: a, severity: warning }
            exp_annotations:
              summary: "Transactions of a keep failing. Its log has the cause; `ocp-stream check` tries the cluster."
              app: ""

  - name: the service is down when no instance answers, or none is left
    interval: 1m
    input_series:
      - { series: 'up{job="ocp-crashing", instance="a"}', values: 0x30 }
      - { series: 'up{job="ocp-gone", instance="a"}', values: 1x5 stale }
      - { series: 'ocp_ready{job="ocp-gone", instance="a"}', values: 1x5 stale }
      - { series: 'up{job="ocp", instance="a"}', values: 0x30 }
      - { series: 'up{job="ocp", instance="b"}', values: 1x30 }
      - { series: 'ocp_ready{job="ocp", instance="b"}', values: 1x30 }
      - { series: 'up{job="another-service", instance="a"}', values: 0x30 }
    alert_rule_test:
      - eval_time: 20m
        alertname: OcpDown
        exp_alerts:
          - exp_labels: { job: ocp-crashing, severity: critical }
            exp_annotations:
              summary: "No instance of ocp-crashing answers. `ocp-stream check` says whether it could start."
              app: ""
          - exp_labels: { job: ocp-gone, severity: critical }
            exp_annotations:
              summary: "No instance of ocp-gone answers. `ocp-stream check` says whether it could start."
              app: ""

  - name: apps that are scraped by their annotations share a job, and are down each on its own
    interval: 1m
    input_series:
      - { series: 'ocp_ready{job="endpoints", service="sound"}', values: 1x30 }
      - { series: 'ocp_ready{job="endpoints", service="gone"}', values: 1x5 stale }
      - { series: 'up{job="endpoints", service="crashing", app_kubernetes_io_name="ocp-stream"}', values: 0x30 }
      - { series: 'up{job="endpoints", service="another", app_kubernetes_io_name="another"}', values: 0x30 }
    alert_rule_test:
      - eval_time: 20m
        alertname: OcpDown
        exp_alerts:
          - exp_labels: { job: endpoints, service: gone, severity: critical }
            exp_annotations:
              summary: "No instance of gone answers. `ocp-stream check` says whether it could start."
              app: ""
          - exp_labels: { job: endpoints, service: crashing, severity: critical }
            exp_annotations:
              summary: "No instance of crashing answers. `ocp-stream check` says whether it could start."
              app: ""

  - name: a shift is told of for a quarter of an hour
    interval: 1m
    input_series:
      - { series: 'ocp_shifts_total{job="ocp", change="spread_up"}', values: 0x5 1x30 }
      - { series: 'ocp_shifts_total{job="ocp", change="bias_up"}', values: 0x35 }
    alert_rule_test:
      - eval_time: 10m
        alertname: OcpShift
        exp_alerts:
          - exp_labels: { job: ocp, change: spread_up, severity: info }
            exp_annotations:
              summary: "The model's errors have changed (spread_up); the drift topic says where and since when. `ocp-stream inspect --since 1d` shows what it did to coverage."
              app: ""
      - { eval_time: 30m, alertname: OcpShift }

  - name: stale served sets raise an alert, though the service's own are right
    interval: 1m
    input_series:
      - { series: 'ocp_target_coverage{job="ocp", alpha="0.1"}', values: 0.9x150 }
      - { series: 'ocp_served_outcomes_total{job="ocp", alpha="0.1", covered="true"}', values: 0+41x150 }
      - { series: 'ocp_served_outcomes_total{job="ocp", alpha="0.1", covered="false"}', values: 0+59x150 }
      # 80% of 120 labels an hour is within chance.
      - { series: 'ocp_target_coverage{job="ocp-slow", alpha="0.1"}', values: 0.9x150 }
      - { series: 'ocp_served_outcomes_total{job="ocp-slow", alpha="0.1", covered="true"}', values: 0+1.6x150 }
      - { series: 'ocp_served_outcomes_total{job="ocp-slow", alpha="0.1", covered="false"}', values: 0+0.4x150 }
      - { series: 'ocp_state_age_seconds{instance="a", source="changelog"}', values: 0+60x150 }
      - { series: 'ocp_state_age_seconds{instance="b", source="changelog"}', values: 0.1x150 }
      - { series: 'ocp_state_age_seconds{instance="c", source="file"}', values: 0+60x150 }
    alert_rule_test:
      - eval_time: 2h
        alertname: OcpServedCoverageLow
        exp_alerts:
          - exp_labels: { job: ocp, alpha: "0.1", severity: warning }
            exp_annotations:
              summary: The sets that callers used at alpha 0.1 covered only 41% of the last hour's labels. `ocp-stream inspect` shows each key's served coverage beside its own.
              app: ""
      - eval_time: 10m
        alertname: OcpFollowerBehind
        exp_alerts:
          - exp_labels: { instance: a, source: changelog, severity: warning }
            exp_annotations:
              summary: a answers from a state that is 10m 0s old. Its log has the cause; `ocp-stream inspect` tells whether the changelog can be read.
              app: ""
