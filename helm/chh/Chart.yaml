apiVersion: v2
name: chh
description: Correlated heavy hitters in Kafka topics
type: application
version: 0.2.0
appVersion: "0.2.0"
keywords: [kafka, heavy-hitters, netflow, clickstream]
