# The values from which scripts/render-deploy makes chh.yaml.
config:
  kafka:
    brokers: kafka:9092
  input:
    topics: [flows]
  queries:
    targets:
      primary: dst_addr
      secondary: src_addr
      window: 1m
auth:
  existingSecret: chh-token
