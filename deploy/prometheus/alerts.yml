# docs/reference/monitoring.md says what each alert means. An app is told by its namespace, job and service,
# and the annotation `app` gives its name, for the command that the summary names.
groups:
  - name: ocp-stream-sets
    rules:
      - record: ocp:outcomes:increase1h
        expr: sum by (namespace, job, service, alpha) (increase(ocp_outcomes_total[1h]))
      - record: ocp:served_outcomes:increase1h
        expr: sum by (namespace, job, service, alpha) (increase(ocp_served_outcomes_total[1h]))
      - record: ocp:coverage:ratio1h
        expr: |
          sum by (namespace, job, service, alpha) (increase(ocp_outcomes_total{covered="true"}[1h]))
          / (ocp:outcomes:increase1h >= 100)
      - record: ocp:coverage:target
        expr: max by (namespace, job, service, alpha) (ocp_target_coverage)
      # A gap that matters (three tenths of alpha) plus one that chance explains (four standard errors).
      - record: ocp:coverage:tolerance1h
        expr: |
          0.3 * (1 - ocp:coverage:target)
          + 4 * sqrt(ocp:coverage:target * (1 - ocp:coverage:target) / ocp:outcomes:increase1h)

      - alert: OcpCoverageLow
        expr: ocp:coverage:ratio1h < ocp:coverage:target - ocp:coverage:tolerance1h
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "Sets at alpha {{ $labels.alpha }} covered only {{ $value | humanizePercentage }} of the last hour's labels. `ocp-stream inspect --since 3h` names the keys, and when they broke."
          app: &app '{{ with printf "last_over_time(ocp_app_info{namespace=%q,job=%q,service=%q}[6h])" $labels.namespace $labels.job $labels.service | query }}{{ or (. | first | label "exported_app") (. | first | label "app") }}{{ end }}'
      - alert: OcpServedCoverageLow
        expr: |
          sum by (namespace, job, service, alpha) (increase(ocp_served_outcomes_total{covered="true"}[1h]))
          / (ocp:served_outcomes:increase1h >= 100)
          < ocp:coverage:target - 0.3 * (1 - ocp:coverage:target)
            - 4 * sqrt(ocp:coverage:target * (1 - ocp:coverage:target) / ocp:served_outcomes:increase1h)
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "The sets that callers used at alpha {{ $labels.alpha }} covered only {{ $value | humanizePercentage }} of the last hour's labels. `ocp-stream inspect` shows each key's served coverage beside its own."
          app: *app
      - alert: OcpCoverageHigh
        expr: ocp:coverage:ratio1h > ocp:coverage:target + ocp:coverage:tolerance1h
        for: 1h
        labels: { severity: info }
        annotations:
          summary: "Sets at alpha {{ $labels.alpha }} covered {{ $value | humanizePercentage }} of the last hour's labels, more than asked. `ocp-stream inspect` shows each key's labels and threshold."
          app: *app
      - alert: OcpLabelsStopped
        # Make the window longer than the longest usual gap between labels.
        expr: |
          sum by (namespace, job, service) (increase(ocp_labels_total[1h])) == 0
          and sum by (namespace, job, service) (increase(ocp_predictions_total[1h])) > 0
        for: 1h
        labels: { severity: warning }
        annotations:
          summary: "Predictions flow, but no label has joined one for over an hour. `ocp-stream check` says whether labels come, and why they don't join."
          app: *app
      - alert: OcpLabelsMislead
        expr: max by (namespace, job, service, check) (ocp_cautions) > 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "The check {{ $labels.check }} says that coverage may mislead. The log has the figures and the cure; `ocp-stream check` tries other flags."
          app: *app
      - alert: OcpRejections
        expr: |
          sum by (namespace, job, service, reason) (rate(ocp_rejected_total[10m]))
          / on (namespace, job, service) group_left ()
          (
            sum by (namespace, job, service) (rate(ocp_rejected_total[10m]))
            + sum by (namespace, job, service) (rate(ocp_predictions_total[10m]) + rate(ocp_labels_total[10m]))
          ) > 0.01
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "{{ $value | humanizePercentage }} of messages are rejected as {{ $labels.reason }}. `ocp-stream check` shows a case, and the flags that mend it."
          app: *app
      - alert: OcpEvictions
        expr: |
          sum by (namespace, job, service) (rate(ocp_evicted_predictions_total[30m]))
          / (sum by (namespace, job, service) (rate(ocp_predictions_total[30m])) > 0) > 0.05
        for: 30m
        labels: { severity: warning }
        annotations:
          summary: "{{ $value | humanizePercentage }} of predictions are dropped before their label comes. `ocp-stream inspect` shows how many are pending in each partition."
          app: *app

  - name: ocp-stream-service
    rules:
      # The maximum, because two instances may both report a partition while it moves.
      - record: ocp:consumer_lag:sum
        expr: sum by (namespace, job, service) (max by (namespace, job, service, topic, partition) (ocp_consumer_lag))

      - alert: OcpLag
        expr: |
          ocp:consumer_lag:sum > 10000
          and predict_linear(ocp:consumer_lag:sum[10m], 3600) > 10000
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "The service is {{ $value | humanize }} messages behind, and won't catch up within an hour. `ocp-stream inspect --json` shows each partition's keys and offsets."
          app: *app
      - alert: OcpStalled
        expr: |
          min_over_time(ocp:consumer_lag:sum[5m]) > 0
          and sum by (namespace, job, service) (increase(ocp_commit_seconds_count[5m])) == 0
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "Messages wait, and nothing is being committed. `ocp-stream check` tries the connection, the rights and the state."
          app: *app
      - alert: OcpCommitsFailing
        expr: increase(ocp_commit_failures_total[15m]) > 5
        labels: { severity: warning }
        annotations:
          summary: "Transactions of {{ $labels.instance }} keep failing. Its log has the cause; `ocp-stream check` tries the cluster."
          app: *app
      - alert: OcpNotReady
        expr: ocp_ready == 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} has not been ready for 15 minutes; its /readyz says why. `ocp-stream check` tries the cluster and the registry."
          app: *app
      - alert: OcpFollowerBehind
        # For a state file, add a rule on source="file" with the period of the job that writes it.
        expr: ocp_state_age_seconds{source="changelog"} > 60
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} answers from a state that is {{ $value | humanizeDuration }} old. Its log has the cause; `ocp-stream inspect` tells whether the changelog can be read."
          app: *app
      - alert: OcpDown
        # An app that has answered before, or a target that is ours by its job or its Service's label.
        expr: |
          count by (namespace, job, service) (
            last_over_time(ocp_ready[6h])
            or last_over_time(up{job=~"ocp.*"}[6h])
            or last_over_time(up{app_kubernetes_io_name="ocp-stream"}[6h])
          )
          unless count by (namespace, job, service) (ocp_ready)
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "No instance of {{ or $labels.service $labels.job }} answers. `ocp-stream check` says whether it could start."
          app: *app
