apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: ocp-stream
  labels:
    app.kubernetes.io/name: ocp-stream
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels:
      app.kubernetes.io/name: ocp-stream
