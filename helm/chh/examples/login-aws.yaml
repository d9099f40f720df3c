# Amazon MSK with IAM, from EKS. With EKS Pod Identity, leave the annotation out.
config:
  kafka:
    brokers: b-1.main.abc123.c2.kafka.eu-west-1.amazonaws.com:9098
  input:
    topics: [flows]
  queries:
    targets:
      primary: dst_addr
      secondary: src_addr
      window: 1m

login:
  method: aws-msk-iam

serviceAccount:
  annotations:
    eks.amazonaws.com/role-arn: arn:aws:iam::123456789012:role/chh
