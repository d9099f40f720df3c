# Google's managed Kafka, from GKE with Workload Identity.
config:
  kafka:
    brokers: bootstrap.main.europe-west1.managedkafka.my-project.cloud.goog:9092
  input:
    topics: [flows]
  queries:
    targets:
      primary: dst_addr
      secondary: src_addr
      window: 1m

login:
  method: google

serviceAccount:
  annotations:
    iam.gke.io/gcp-service-account: chh@my-project.iam.gserviceaccount.com
