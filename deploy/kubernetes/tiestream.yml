# Build deploy/Dockerfile, put its image and your brokers below, and apply. To turn the API and the dashboard on:
#
#     kubectl create secret generic tiestream --from-literal TIESTREAM_HTTP__TOKEN=choose-one
apiVersion: v1
kind: ConfigMap
metadata:
  name: tiestream
data:
  tiestream.toml: |
    input.source = "kafka://kafka:9092/contacts"
    output.target = "kafka://kafka:9092/ties"
    window.size = "1d"
    state.dir = "/var/lib/tiestream"
    http.listen = "0.0.0.0:9464"
    log.format = "json"
---
apiVersion: v1
kind: Service
metadata:
  name: tiestream
spec:
  clusterIP: None
  # Metrics matter most while the daemon is not ready.
  publishNotReadyAddresses: true
  selector: {app.kubernetes.io/name: tiestream}
  ports:
    - {name: http, port: 9464}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: tiestream
spec:
  serviceName: tiestream
  # A second replica would fence the first. For more, see shards.yml.
  replicas: 1
  selector:
    matchLabels: {app.kubernetes.io/name: tiestream}
  template:
    metadata:
      labels: {app.kubernetes.io/name: tiestream}
      annotations: {prometheus.io/scrape: "true", prometheus.io/port: "9464"}
    spec:
      automountServiceAccountToken: false
      # Otherwise the service would set TIESTREAM_PORT and others like it.
      enableServiceLinks: false
      terminationGracePeriodSeconds: 20
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        fsGroup: 65532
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
            requests: {cpu: "1", memory: 1Gi}
            limits: {memory: 4Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: config, mountPath: /etc/tiestream, readOnly: true}
            - {name: state, mountPath: /var/lib/tiestream}
      volumes:
        - name: config
          configMap: {name: tiestream}
  volumeClaimTemplates:
    - metadata:
        name: state
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 10Gi}
