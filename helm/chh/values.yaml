# chh's configuration file, passed on whole: docs/configuration.md lists every key.
# Required: brokers, topics and one query. Keep passwords out of it; it becomes a ConfigMap.
config:
  kafka:
    brokers: ""
    # Also names the state topic. Default: the release's full name.
    # group: chh
    # Wait for brokers that are unavailable at start, in place of restarting over and over.
    connect_timeout: 10m
  input:
    topics: []
  # output:
  #   topic: chh-reports  # default: <group>-reports
  log:
    format: json
  # limits:
  #   memory: 768MiB      # default: resources.limits.memory less 256Mi
  queries: {}
  #   targets:
  #     primary: dst_addr
  #     secondary: src_addr
  # alerts:
  #   flood: {when: share > 20%}
  # notify:
  #   oncall: {alertmanager: http://alertmanager-operated.monitoring:9093}
  #   chat: {webhook_file: /run/secrets/notify/slack-url, format: slack}
  # metrics:
  #   top_keys: 10        # puts keys into /metrics, which needs no token

# A ConfigMap with the key chh.yaml, in place of `config`. Pods don't restart when it changes.
# Its limits.memory is overridden; to choose that, set CHH_LIMITS__MEMORY in `env`.
existingConfigMap: ""

# Files for look-ups. Pods read them again when they change, with no restart.
lookups:
  # CSV text by the table's name, as from --set-file lookups.tables.customers=customers.csv.
  # Together they may take 1 MiB. The chart adds them to config.tables.
  tables: {}
  # A volume for larger tables and for MaxMind-format files, as in
  # {persistentVolumeClaim: {claimName: geoip}}. It is mounted at /var/lib/chh/lookups.
  volume: {}

# The image that you built from deploy/Dockerfile.
image:
  repository: chh
  # Default: the chart's appVersion.
  tag: ""
  # "sha256:..."; wins over the tag.
  digest: ""
  pullPolicy: IfNotPresent
imagePullSecrets: []

# Replicas beyond the number of input partitions are spares.
replicaCount: 2

resources:
  requests:
    cpu: 500m
    memory: 1Gi
  limits:
    memory: 1Gi

# TLS to the brokers. Naming either Secret turns it on.
tls:
  # Set this alone for brokers with a publicly trusted certificate.
  enabled: false
  # The authority that signed the brokers' certificates. Strimzi: <cluster>-cluster-ca-cert.
  ca:
    existingSecret: ""
    key: ca.crt
  # A client certificate. Strimzi: the user's Secret, with user.crt and user.key.
  client:
    existingSecret: ""
    certKey: tls.crt
    keyKey: tls.key

# SASL to the brokers. Naming the Secret turns it on.
sasl:
  existingSecret: ""
  # PLAIN, SCRAM-SHA-256 or SCRAM-SHA-512.
  mechanism: SCRAM-SHA-512
  # For a Secret that holds only the password, as Strimzi's does.
  username: ""
  usernameKey: username
  passwordKey: password

# Logins with tokens or tickets, in place of `sasl`. docs/security.md has a recipe for each.
login:
  # oauth, token-file, aws-msk-iam, google or kerberos. The first four always use TLS. For the two
  # clouds, give the pods their identity with serviceAccount.annotations.
  method: ""
  # SASL extensions, such as logicalCluster=lkc-123.
  extensions: []
  oauth:
    tokenUrl: ""
    clientId: ""
    scope: ""
    audience: ""
    # It holds the client's secret.
    existingSecret: ""
    secretKey: client-secret
  tokenFile:
    # Log in with a token of the pods' service account for this audience. For another file, leave
    # this empty and set config.kafka.login.token_file.
    audience: ""
  # It needs an image built from deploy/Dockerfile.kerberos.
  kerberos:
    # It holds the keytab, whose first principal logs in, and the configuration of Kerberos.
    existingSecret: ""
    keytabKey: keytab
    configKey: krb5.conf
    serviceName: kafka

# A Secret with the URLs, tokens and certificates of config.notify. Each of its keys becomes a file
# in /run/secrets/notify.
notify:
  existingSecret: ""

# Reports hold addresses and URLs, so the page and the API ask for a token.
auth:
  enabled: true
  # Without it, the chart makes a token and keeps it across upgrades. That takes a look at the
  # cluster, so name a Secret here if you deploy with `helm template` or Argo CD.
  existingSecret: ""
  key: token

# Where a pod serves probes, metrics, the page and the API. On IPv6 clusters: "[::]".
listenAddress: 0.0.0.0
containerPort: 9464

service:
  type: ClusterIP
  port: 9464
  annotations: {}

ingress:
  enabled: false
  className: ""
  annotations: {}
  # Host names. The page is served at the root of each.
  hosts: []
  tls: []

networkPolicy:
  enabled: false
  # Peers that may reach the port, such as Prometheus and an ingress controller. Empty: none.
  from: []
  # Egress rules. If there are any, all else but DNS is denied, so they must allow the brokers.
  egress: []

serviceMonitor:
  enabled: false
  interval: 30s
  # kube-prometheus-stack selects `release: <its release name>`.
  additionalLabels: {}
  relabelings: []
  metricRelabelings: []

# The alerts of docs/monitoring.md.
prometheusRule:
  enabled: false
  additionalLabels: {}
  # Names of alerts to leave out.
  disabled: []
  extraRules: []

# A ConfigMap for Grafana's dashboard sidecar.
dashboard:
  enabled: false
  labels:
    grafana_dashboard: "1"
  annotations: {}

# Scaling on consumer lag with KEDA. It takes the place of replicaCount.
keda:
  enabled: false
  minReplicas: 2
  maxReplicas: 8
  # Lag per replica. Offsets are committed once per output.interval, so a healthy group shows
  # up to rate x interval. At 5 s, this adds a replica for each 200,000 records a second.
  lagThreshold: 1000000
  # Transaction markers can leave a lag of 1 per partition on a quiet topic.
  activationLagThreshold: 1000
  # As KEDA's own namespace reaches them. Default: config.kafka.brokers.
  bootstrapServers: ""
  # Every resize is a rebalance, and a removed replica's partitions wait out its session.
  behavior:
    scaleUp:
      stabilizationWindowSeconds: 120
    scaleDown:
      stabilizationWindowSeconds: 900
      policies:
        - type: Pods
          value: 1
          periodSeconds: 300

# Objects for the Strimzi operator. Install the chart in the namespace that it watches.
strimzi:
  # The name of the Kafka resource.
  cluster: ""
  apiVersion: kafka.strimzi.io/v1
  # A KafkaTopic for each topic that chh writes. They outlive `helm uninstall`.
  topics:
    enabled: false
    replicas: 3
  # A KafkaUser with just the ACLs that chh needs. The pods connect as it, over TLS.
  user:
    enabled: false
    # scram-sha-512 or tls.
    authentication: scram-sha-512

podDisruptionBudget:
  enabled: true
  maxUnavailable: 1
  # Wins over maxUnavailable.
  minAvailable: ""

serviceAccount:
  create: true
  name: ""
  annotations: {}
  automountToken: false

# On OpenShift, set runAsUser, runAsGroup and fsGroup to null.
podSecurityContext:
  runAsNonRoot: true
  runAsUser: 65532
  runAsGroup: 65532
  fsGroup: 65532
  seccompProfile:
    type: RuntimeDefault
securityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities:
    drop: [ALL]

# /healthz says that the loop turns, whether or not the brokers answer.
startupProbe:
  httpGet: {path: /healthz, port: http}
  periodSeconds: 2
  timeoutSeconds: 2
  failureThreshold: 60
livenessProbe:
  httpGet: {path: /healthz, port: http}
  periodSeconds: 10
  timeoutSeconds: 5
  failureThreshold: 6
readinessProbe:
  httpGet: {path: /readyz, port: http}
  periodSeconds: 5
  timeoutSeconds: 5
  failureThreshold: 3

terminationGracePeriodSeconds: 60
minReadySeconds: 10
updateStrategy:
  type: RollingUpdate

# Any setting can come from a Secret this way, as in CHH_INPUT__REGISTRY__PASSWORD.
# An entry replaces the chart's own variable of the same name.
env: []
envFrom: []
extraArgs: []
# Files to put beside the configuration in /etc/chh, such as a .proto file, by name.
extraFiles: {}
extraVolumes: []
extraVolumeMounts: []
initContainers: []
extraContainers: []

nameOverride: ""
fullnameOverride: ""
commonLabels: {}
podLabels: {}
podAnnotations: {}

nodeSelector: {}
tolerations: []
affinity: {}
# Default: spread over nodes where possible.
topologySpreadConstraints: []
priorityClassName: ""
