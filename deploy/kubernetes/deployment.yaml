apiVersion: apps/v1
kind: Deployment
metadata:
  name: ocp-stream
  labels:
    app.kubernetes.io/name: ocp-stream
spec:
  # Replicas past the number of partitions stand by.
  replicas: 2
  # Each new pod has to restore its partitions before the next old one goes.
  strategy:
    rollingUpdate: { maxSurge: 1, maxUnavailable: 0 }
  minReadySeconds: 15
  progressDeadlineSeconds: 1200
  selector:
    matchLabels:
      app.kubernetes.io/name: ocp-stream
  template:
    metadata:
      labels:
        app.kubernetes.io/name: ocp-stream
    spec:
      # Longer than the service takes to commit and leave its group after SIGTERM.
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
              app.kubernetes.io/name: ocp-stream
      containers:
        - name: ocp-stream
          image: ocp-stream
          args: [run]
          envFrom:
            - configMapRef: { name: ocp-stream }
          ports:
            - { name: metrics, containerPort: 9464 }
          # A worker uses one core at most. Memory grows with pending predictions and keys.
          resources:
            requests: { cpu: "1", memory: 2Gi }
            limits: { memory: 2Gi }
          startupProbe:
            httpGet: { path: /healthz, port: metrics }
            periodSeconds: 2
            timeoutSeconds: 5
            failureThreshold: 150
          livenessProbe:
            httpGet: { path: /healthz, port: metrics }
            periodSeconds: 15
            timeoutSeconds: 10
            failureThreshold: 4
          readinessProbe:
            httpGet: { path: /readyz, port: metrics }
            periodSeconds: 5
            timeoutSeconds: 5
          terminationMessagePolicy: FallbackToLogsOnError
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: kafka, mountPath: /etc/ocp-stream/kafka, readOnly: true }
      volumes:
        - name: kafka
          secret: { secretName: ocp-stream-kafka, defaultMode: 288 } # 0440
