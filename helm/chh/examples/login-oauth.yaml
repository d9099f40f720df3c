# OAuth client credentials. The extensions are those that Confluent Cloud asks for.
#   kubectl create secret generic kafka-login --from-file=client-secret
config:
  kafka:
    brokers: kafka.example:9092
  input:
    topics: [flows]
  queries:
    targets:
      primary: dst_addr
      secondary: src_addr
      window: 1m

login:
  method: oauth
  extensions: [logicalCluster=lkc-123456, identityPoolId=pool-abcd]
  oauth:
    tokenUrl: https://issuer.example/oauth2/token
    clientId: chh
    scope: kafka
    existingSecret: kafka-login
