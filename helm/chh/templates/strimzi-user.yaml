{{- if .Values.strimzi.user.enabled -}}
{{- $config := include "chh.config" . | fromYaml }}
{{- $group := $config.kafka.group }}
{{- $operations := list "Describe" "DescribeConfigs" "Write" }}
{{- if not .Values.strimzi.topics.enabled }}
  {{- $operations = append $operations "Create" }}
{{- end -}}
apiVersion: {{ .Values.strimzi.apiVersion }}
kind: KafkaUser
metadata:
  {{- include "chh.metadata" (dict "root" . "labels" (dict "strimzi.io/cluster" .Values.strimzi.cluster)) | nindent 2 }}
spec:
  authentication:
    type: {{ .Values.strimzi.user.authentication }}
  authorization:
    type: simple
    acls:
      {{- range $config.input.topics }}
      - resource: {type: topic, name: {{ quote . }}, patternType: literal}
        operations: [Describe, Read]
      {{- end }}
      {{- range $role, $topic := include "chh.ownTopics" . | fromYaml }}
      - resource: {type: topic, name: {{ quote $topic.name }}, patternType: literal}
        operations: [{{ join ", " $operations }}{{ if has $role (list "state" "reports" "alerts") }}, Read{{ end }}]
      {{- end }}
      {{- if not $config.alerts }}
      {{- /* After the last rule is removed, its alerts are still to be resolved there. */}}
      - resource: {type: topic, name: {{ include "chh.alertsTopic" . | quote }}, patternType: literal}
        operations: [Describe, Read, Write]
      {{- end }}
      - resource: {type: group, name: {{ quote $group }}, patternType: literal}
        operations: [Describe, Read]
      - resource: {type: group, name: {{ printf "%s-reporter" $group | quote }}, patternType: literal}
        operations: [Describe, Read]
      - resource: {type: transactionalId, name: {{ printf "%s-" $group | quote }}, patternType: prefix}
        operations: [Describe, Write]
{{- end }}
