# Kerberos over TLS, with an image built from deploy/Dockerfile.kerberos.
#   kubectl create secret generic kafka-login --from-file=keytab --from-file=krb5.conf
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

image:
  repository: chh-kerberos

tls:
  enabled: true

login:
  method: kerberos
  kerberos:
    existingSecret: kafka-login
