# goflow2's flows on a Strimzi cluster: who is being flooded, and by whom.
config:
  kafka:
    # A listener with TLS and SCRAM.
    brokers: my-cluster-kafka-bootstrap:9093
  input:
    topics: [flow-messages]
    format: goflow2
    timestamp: time_received_ns
  queries:
    targets:
      primary: dst_addr
      secondary: src_addr
      weight: bytes
      sampling_rate: sampling_rate
      window: 1m
      distinct: true
      min_weight: 10000000

strimzi:
  cluster: my-cluster
  topics:
    enabled: true
  user:
    enabled: true
