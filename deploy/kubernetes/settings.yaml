# Any setting of `ocp-stream run`, as its variable. Pods read these when they start.
apiVersion: v1
kind: ConfigMap
metadata:
  name: ocp-stream
  labels:
    app.kubernetes.io/name: ocp-stream
data:
  OCP_APP: ocp
  OCP_METHOD: driftocp
  OCP_ALPHA: "0.1"
  # For each partition. Keep it in step with the memory limit in deployment.yaml.
  OCP_MAX_PENDING: "250000"
  OCP_BOOTSTRAP_SERVERS: kafka.example.com:9093
  OCP_SECURITY_PROTOCOL: SASL_SSL
  OCP_SASL_MECHANISM: SCRAM-SHA-512
  OCP_SASL_USERNAME: ocp-stream
  # Files of the Secret ocp-stream-kafka; see secret.example.yaml.
  OCP_SASL_PASSWORD_FILE: /etc/ocp-stream/kafka/password
  OCP_SSL_CA_FILE: /etc/ocp-stream/kafka/ca.crt
