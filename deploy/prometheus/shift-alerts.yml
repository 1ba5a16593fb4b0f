# Optional, for the model's owners: load it beside alerts.yml if the service watches for shifts.
groups:
  - name: ocp-stream-shifts
    rules:
      - alert: OcpShift
        expr: sum by (namespace, job, service, change) (increase(ocp_shifts_total[15m])) > 0
        labels: { severity: info }
        annotations:
          summary: "The model's errors have changed ({{ $labels.change }}); the drift topic says where and since when. `ocp-stream inspect --since 1d` shows what it did to coverage."
          app: &app '{{ with printf "last_over_time(ocp_app_info{namespace=%q,job=%q,service=%q}[6h])" $labels.namespace $labels.job $labels.service | query }}{{ or (. | first | label "exported_app") (. | first | label "app") }}{{ end }}'
