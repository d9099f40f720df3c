{{- if .Values.strimzi.topics.enabled }}
{{- $labels := dict "strimzi.io/cluster" .Values.strimzi.cluster }}
{{- /* Deleting a KafkaTopic deletes its data, and the group's offsets are useless without it. */}}
{{- $keep := dict "helm.sh/resource-policy" "keep" }}
{{- range $role, $topic := include "chh.ownTopics" . | fromYaml }}
---
apiVersion: {{ $.Values.strimzi.apiVersion }}
kind: KafkaTopic
metadata:
  {{- include "chh.metadata" (dict "root" $ "suffix" (printf "-%s" $role) "labels" $labels "annotations" $keep) | nindent 2 }}
spec:
  topicName: {{ quote $topic.name }}
  partitions: {{ int $topic.partitions }}
  replicas: {{ int $.Values.strimzi.topics.replicas }}
  {{- if eq $role "state" }}
  config:
    cleanup.policy: compact
    segment.bytes: 33554432
    min.cleanable.dirty.ratio: "0.2"
  {{- end }}
{{- end }}
{{- end }}
