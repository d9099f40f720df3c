# Brokers that trust the tokens of Kubernetes service accounts. The kubelet renews the file.
config:
  kafka:
    brokers: kafka.example:9093
  input:
    topics: [flows]
  queries:
    targets:
      primary: dst_addr
      secondary: src_addr
      window: 1m

login:
  method: token-file
  tokenFile:
    audience: kafka
