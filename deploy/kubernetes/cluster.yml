# In place of tiestream.yml, for one graph that is too large for one machine. See docs/scaling.md.
# The pods wait for their shared secret:
#   kubectl create secret generic tiestream-cluster --from-literal=TIESTREAM_CLUSTER__SECRET="$(openssl rand -hex 32)"
apiVersion: v1
kind: ConfigMap
metadata:
  name: tiestream-cluster
data:
  tiestream.toml: |
    input.source = "kafka://kafka:9092/contacts"
    output.target = "kafka://kafka:9092/ties"
    window.size = "1d"
    state.dir = "/var/lib/tiestream"
    http.listen = "0.0.0.0:9464"
    log.format = "json"
    cluster.addresses = "tiestream-first-0.tiestream-cluster:7100,tiestream-peer-1.tiestream-cluster:7100,tiestream-peer-2.tiestream-cluster:7100"
    cluster.workers = 4
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: tiestream-cluster
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/name: tiestream-cluster}
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchLabels: {app.kubernetes.io/name: tiestream-cluster}
      ports: [{port: 7100}]
    - ports: [{port: 9464}]
---
apiVersion: v1
kind: Service
metadata:
  name: tiestream-cluster
spec:
  clusterIP: None
  # No process is ready until all have met.
  publishNotReadyAddresses: true
  selector: {app.kubernetes.io/name: tiestream-cluster}
  ports:
    - {name: cluster, port: 7100}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: tiestream-first
spec:
  serviceName: tiestream-cluster
  replicas: 1
  selector:
    matchLabels: {app.kubernetes.io/name: tiestream-cluster, app.kubernetes.io/component: first}
  template:
    metadata:
      labels: {app.kubernetes.io/name: tiestream-cluster, app.kubernetes.io/component: first}
      annotations: {prometheus.io/scrape: "true", prometheus.io/port: "9464"}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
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
            - secretRef: {name: tiestream-cluster}
          ports:
            - {name: http, containerPort: 9464}
            - {name: cluster, containerPort: 7100}
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            timeoutSeconds: 5
          resources:
            requests: {cpu: "4", memory: 16Gi}
            limits: {memory: 16Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: config, mountPath: /etc/tiestream, readOnly: true}
            - {name: state, mountPath: /var/lib/tiestream}
      volumes:
        - name: config
          configMap: {name: tiestream-cluster}
  volumeClaimTemplates:
    - metadata:
        name: state
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 50Gi}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: tiestream-peer
spec:
  serviceName: tiestream-cluster
  # One for each further address. Ordinals and their label need Kubernetes 1.28.
  replicas: 2
  ordinals: {start: 1}
  podManagementPolicy: Parallel
  selector:
    matchLabels: {app.kubernetes.io/name: tiestream-cluster, app.kubernetes.io/component: peer}
  template:
    metadata:
      labels: {app.kubernetes.io/name: tiestream-cluster, app.kubernetes.io/component: peer}
      annotations: {prometheus.io/scrape: "true", prometheus.io/port: "9464"}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        fsGroup: 65532
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: tiestream
          image: tiestream:0.1.0
          args: [peer, --config, /etc/tiestream/tiestream.toml, --index, $(INDEX)]
          envFrom:
            - secretRef: {name: tiestream-cluster}
          env:
            - name: INDEX
              valueFrom:
                fieldRef: {fieldPath: "metadata.labels['apps.kubernetes.io/pod-index']"}
          ports:
            - {name: http, containerPort: 9464}
            - {name: cluster, containerPort: 7100}
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            timeoutSeconds: 5
          resources:
            requests: {cpu: "4", memory: 16Gi}
            limits: {memory: 16Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: config, mountPath: /etc/tiestream, readOnly: true}
            - {name: state, mountPath: /var/lib/tiestream}
      volumes:
        - name: config
          configMap: {name: tiestream-cluster}
  volumeClaimTemplates:
    - metadata:
        name: state
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 50Gi}
