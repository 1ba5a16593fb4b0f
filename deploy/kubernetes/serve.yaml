# Sets over HTTP, at http://ocp-stream-serve:8080/v1/sets. Add this file to kustomization.yaml.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: ocp-stream-serve
  labels:
    app.kubernetes.io/name: ocp-stream-serve
spec:
  # Each replica follows every partition, so replicas add requests a second, not labels a second.
  replicas: 2
  strategy:
    rollingUpdate: { maxSurge: 1, maxUnavailable: 0 }
  progressDeadlineSeconds: 1200
  selector:
    matchLabels:
      app.kubernetes.io/name: ocp-stream-serve
  template:
    metadata:
      labels:
        app.kubernetes.io/name: ocp-stream-serve
    spec:
      terminationGracePeriodSeconds: 30
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        fsGroup: 10001
        seccompProfile: { type: RuntimeDefault }
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: ocp-stream-serve
      containers:
        - name: serve
          image: ocp-stream
          args: [serve]
          # The settings of the service, so that requests are read as its messages are.
          envFrom:
            - configMapRef: { name: ocp-stream }
          env:
            - { name: OCP_PORT, value: "0.0.0.0:8080" }
            - { name: OCP_API_TOKEN_FILE, value: /etc/ocp-stream/serve/token }
            # An identity of its own, whose only right is Read on <app>.state.
            - { name: OCP_SASL_USERNAME, value: ocp-stream-serve }
            - { name: OCP_SASL_PASSWORD_FILE, value: /etc/ocp-stream/serve/password }
            - { name: OCP_SSL_CA_FILE, value: /etc/ocp-stream/serve/ca.crt }
          ports:
            - { name: http, containerPort: 8080 }
          # It uses one core at most, and holds every key of the app twice.
          resources:
            requests: { cpu: "1", memory: 2Gi }
            limits: { memory: 2Gi }
          startupProbe:
            httpGet: { path: /healthz, port: http }
            periodSeconds: 2
            timeoutSeconds: 5
            failureThreshold: 30
          livenessProbe:
            httpGet: { path: /healthz, port: http }
            periodSeconds: 15
            timeoutSeconds: 10
            failureThreshold: 4
          readinessProbe:
            httpGet: { path: /readyz, port: http }
            periodSeconds: 2
            timeoutSeconds: 5
          # Requests keep coming until every node has learnt that the pod is going.
          lifecycle:
            preStop:
              exec: { command: [sleep, "5"] }
          terminationMessagePolicy: FallbackToLogsOnError
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: secrets, mountPath: /etc/ocp-stream/serve, readOnly: true }
      volumes:
        # kubectl create secret generic ocp-stream-serve --from-file=token --from-file=password --from-file=ca.crt
        - name: secrets
          secret: { secretName: ocp-stream-serve, defaultMode: 288 } # 0440
---
apiVersion: v1
kind: Service
metadata:
  name: ocp-stream-serve
  labels:
    app.kubernetes.io/name: ocp-stream-serve
  annotations:
    prometheus.io/scrape: "true"
    prometheus.io/port: "8080"
spec:
  selector:
    app.kubernetes.io/name: ocp-stream-serve
  ports:
    - { name: http, port: 8080, targetPort: http }
