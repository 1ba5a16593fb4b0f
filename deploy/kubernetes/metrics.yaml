# For Prometheus to find the pods, by these annotations or by a ServiceMonitor.
apiVersion: v1
kind: Service
metadata:
  name: ocp-stream
  labels:
    app.kubernetes.io/name: ocp-stream
  annotations:
    prometheus.io/scrape: "true"
    prometheus.io/port: "9464"
spec:
  clusterIP: None
  # A pod that is restoring must be scraped too.
  publishNotReadyAddresses: true
  selector:
    app.kubernetes.io/name: ocp-stream
  ports:
    - { name: metrics, port: 9464, targetPort: metrics }
