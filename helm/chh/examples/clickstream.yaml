# Segment or RudderStack events on a hosted Kafka: busy pages, and where their visitors come from.
config:
  kafka:
    brokers: kafka.example:9092
  input:
    topics: [events]
    timestamp: receivedAt
    grace: 1m
  queries:
    pages:
      primary: path(context.page.url)
      secondary: host(context.page.referrer)
      filter: type == page
      window: 15m
      hop: 1m

tls:
  enabled: true
sasl:
  # With the keys username and password.
  existingSecret: kafka-login
  mechanism: PLAIN
