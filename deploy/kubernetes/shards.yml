# In place of tiestream.yml, for a topic that is keyed by graph. A shard is rebuilt from the log, so there is no volume.
apiVersion: v1
kind: ConfigMap
metadata:
  name: tiestream-shards
data:
  tiestream.toml: |
    input.source = "kafka://kafka:9092/contacts"
    input.sharding = "partition"
    output.target = "kafka://kafka:9092/ties"
    window.size = "1d"
    http.listen = "0.0.0.0:9464"
    log.format = "json"
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: tiestream-shards
spec:
  # Replicas beyond the number of partitions stand by. Leave each the memory to take over from one that dies.
  replicas: 3
  selector:
    matchLabels: {app.kubernetes.io/name: tiestream-shards}
  template:
    metadata:
      labels: {app.kubernetes.io/name: tiestream-shards}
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
          args: [run, --config, /etc/tiestream/tiestream.toml]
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
            requests: {cpu: "2", memory: 4Gi}
            limits: {memory: 8Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: config, mountPath: /etc/tiestream, readOnly: true}
      volumes:
        - name: config
          configMap: {name: tiestream-shards}
