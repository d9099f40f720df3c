# Every option on, for the tests.
config:
  kafka:
    brokers: [kafka-0:9093, kafka-1:9093]
    group: traffic
    properties:
      fetch.max.bytes: 52428800
  state:
    partitions: 6
  input:
    topics: [flows, more-flows]
    start: latest
    format: protobuf
    schema_file: /etc/chh/flow.proto
    message: Flow
  output:
    rows_topic: Traffic_Rows
    dead_letter_topic: traffic-dead
  queries:
    targets:
      primary: dst_addr
      secondary: src_addr
      primary_tolerance: 0.0005
      min_weight: 10000000000
  alerts:
    flood:
      query: targets
      when: share > 20% and key not in table(trusted)
      labels: {severity: page}
  notify:
    oncall: {alertmanager: "http://alertmanager:9093", password_file: /run/secrets/notify/password, username: chh}
  metrics:
    top_keys: 5
notify:
  existingSecret: kafka-login
lookups:
  tables:
    trusted: |
      192.0.2.0/24
  volume: {emptyDir: {}}
extraFiles:
  flow.proto: |
    syntax = "proto3";
    message Flow {
      string dst_addr = 1;
      string src_addr = 2;
    }
image:
  repository: registry.example/chh
  digest: sha256:0000000000000000000000000000000000000000000000000000000000000000
imagePullSecrets: [{name: pull}]
service:
  port: 80
  annotations: {note: service}
ingress:
  enabled: true
  className: internal
  annotations: {note: ingress}
  hosts: [chh.example]
  tls: [{hosts: [chh.example], secretName: page-tls}]
networkPolicy:
  enabled: true
  from: [{namespaceSelector: {matchLabels: {kubernetes.io/metadata.name: monitoring}}}]
  egress: [{ports: [{port: 9093}]}]
serviceMonitor:
  enabled: true
  additionalLabels: {release: monitoring}
  relabelings: [{sourceLabels: [__meta_kubernetes_pod_node_name], targetLabel: node}]
  metricRelabelings: [{sourceLabels: [__name__], regex: chh_restore_.*, action: drop}]
prometheusRule:
  enabled: true
  additionalLabels: {release: monitoring}
  disabled: [ChhEventTimeBehind]
  extraRules: [{alert: BigSketches, expr: chh_sketch_bytes > 1e9}]
dashboard:
  enabled: true
  annotations: {grafana_folder: Kafka}
keda:
  enabled: true
  lagThreshold: 25000000
strimzi:
  cluster: main
  topics: {enabled: true}
  user: {enabled: true}
podDisruptionBudget:
  minAvailable: 50%
serviceAccount:
  name: counter
  annotations: {note: account}
env:
  - {name: CHH_LIMITS__MEMORY, value: 200MiB}
envFrom: [{secretRef: {name: more-settings}}]
extraArgs: [--threads, "2"]
extraVolumes: [{name: scratch, emptyDir: {}}]
extraVolumeMounts: [{name: scratch, mountPath: /scratch}]
initContainers: [{name: first, image: registry.example/first}]
extraContainers: [{name: beside, image: registry.example/beside}]
commonLabels: {team: network}
podLabels: {tier: stream}
podAnnotations: {note: pod}
nodeSelector: {kubernetes.io/os: linux}
tolerations: [{key: streams, operator: Exists}]
affinity:
  nodeAffinity:
    requiredDuringSchedulingIgnoredDuringExecution:
      nodeSelectorTerms: [{matchExpressions: [{key: pool, operator: Exists}]}]
topologySpreadConstraints:
  - {maxSkew: 1, topologyKey: topology.kubernetes.io/zone, whenUnsatisfiable: ScheduleAnyway}
priorityClassName: streams
