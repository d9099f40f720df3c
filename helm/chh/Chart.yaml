apiVersion: v2
name: chh
description: Correlated heavy hitters in Kafka topics
type: application
version: 0.1.0
appVersion: "0.1.0"
keywords: [kafka, heavy-hitters, netflow, clickstream]
