# Beside tiestream.yml or shards.yml. Create the topic, and add the same analyses.jobs to the daemon's settings.
apiVersion: v1
kind: ConfigMap
metadata:
  name: tiestream-workers
data:
  tiestream.toml: |
    analyses.jobs = "kafka://kafka:9092/jobs"
    http.listen = "0.0.0.0:9464"
    log.format = "json"
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: tiestream-workers
spec:
  # Replicas beyond the number of partitions stand by.
  replicas: 4
  selector:
    matchLabels: {app.kubernetes.io/name: tiestream-workers}
  template:
    metadata:
      labels: {app.kubernetes.io/name: tiestream-workers}
      annotations: {prometheus.io/scrape: "true", prometheus.io/port: "9464"}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      terminationGracePeriodSeconds: 20
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: tiestream
          image: tiestream:0.1.0
          args: [worker, --config, /etc/tiestream/tiestream.toml]
          envFrom:
            - secretRef: {name: tiestream, optional: true}
          ports:
            - {name: http, containerPort: 9464}
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            timeoutSeconds: 5
          readinessProbe:
            httpGet: {path: /readyz, port: http}
          resources:
            requests: {cpu: "1", memory: 1Gi}
            limits: {memory: 4Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: config, mountPath: /etc/tiestream, readOnly: true}
      volumes:
        - name: config
          configMap: {name: tiestream-workers}
