{{/* `config` with the chart's defaults. Each release gets its own group, and so its own topics. */}}
{{- define "chh.config" -}}
{{- $config := deepCopy .Values.config }}
{{- $group := $config.kafka.group | default (include "chh.fullname" .) }}
{{- if kindIs "slice" $config.kafka.brokers }}
  {{- $_ := set $config.kafka "brokers" (join "," $config.kafka.brokers) }}
{{- end }}
{{- range $name, $_ := (.Values.lookups).tables }}
  {{- $file := dict "file" (printf "/var/lib/chh/tables/%s.csv" $name) }}
  {{- $config = merge $config (dict "tables" (dict $name $file)) }}
{{- end }}
{{- merge $config (dict "kafka" (dict "group" $group) "output" (dict "topic" (printf "%s-reports" $group))) | toYaml }}
{{- end }}

{{/* `tls` and `sasl`, filled in with the Secrets that Strimzi makes for the chart's own user. */}}
{{- define "chh.security" -}}
{{- $tls := deepCopy .Values.tls }}
{{- $sasl := deepCopy .Values.sasl }}
{{- if .Values.strimzi.user.enabled }}
  {{- $user := include "chh.fullname" . }}
  {{- $_ := set $tls.ca "existingSecret" ($tls.ca.existingSecret | default (printf "%s-cluster-ca-cert" .Values.strimzi.cluster)) }}
  {{- if eq .Values.strimzi.user.authentication "tls" }}
    {{- $_ := set $tls "client" (dict "existingSecret" $user "certKey" "user.crt" "keyKey" "user.key") }}
  {{- else }}
    {{- $sasl = dict "existingSecret" $user "mechanism" "SCRAM-SHA-512" "username" $user "passwordKey" "password" }}
  {{- end }}
{{- end }}
{{- $_ := set $tls "enabled" (or $tls.enabled $tls.ca.existingSecret $tls.client.existingSecret | empty | not) }}
{{- dict "tls" $tls "sasl" $sasl | toYaml }}
{{- end }}

{{/* A Kubernetes quantity, in whole MiB. */}}
{{- define "chh.mebibytes" -}}
{{- $text := kindIs "string" . | ternary . (toJson .) }}
{{- $number := regexFind "^[0-9]+(\\.[0-9]+)?([eE][0-9]+)?" $text }}
{{- $units := dict "" 1 "k" 1e3 "M" 1e6 "G" 1e9 "T" 1e12 "Ki" 1024 "Mi" 1048576 "Gi" 1073741824 "Ti" 1099511627776 }}
{{- $unit := trimPrefix $number $text }}
{{- if or (not $number) (not (hasKey $units $unit)) }}
  {{- fail (printf "resources.limits.memory: %q is not a size such as 1Gi or 768Mi" $text) }}
{{- end }}
{{- divf (mulf $number (get $units $unit)) 1048576 | floor | int64 }}
{{- end }}

{{/*
limits.memory for the container's limit. 256 MiB is the fixed allowance of docs/guarantees.md, for
Kafka's buffers, the page's history and the program itself.
*/}}
{{- define "chh.sketchMemory" -}}
{{- with dig "limits" "memory" "" (.Values.resources | default dict) }}
  {{- $container := include "chh.mebibytes" . | int64 }}
  {{- if lt $container 320 }}
    {{- fail (printf "resources.limits.memory: %v leaves no room for sketches; give at least 320Mi, or set config.limits.memory" .) }}
  {{- end }}
  {{- sub $container 256 }}MiB
{{- end }}
{{- end }}

{{- define "chh.alertsTopic" -}}
{{- $config := include "chh.config" . | fromYaml }}
{{- $config.output.alerts_topic | default (printf "%s-alerts" $config.kafka.group) }}
{{- end }}

{{/* The topics that chh writes, by role, with their partition counts. */}}
{{- define "chh.ownTopics" -}}
{{- $config := include "chh.config" . | fromYaml }}
state:
  name: {{ dig "state" "topic" (printf "%s-state" $config.kafka.group) $config | quote }}
  partitions: {{ dig "state" "partitions" 4 $config | int64 }}
{{- if $config.alerts }}
alerts:
  name: {{ include "chh.alertsTopic" . | quote }}
  partitions: 1
{{- end }}
{{- range $role, $key := dict "reports" "topic" "rows" "rows_topic" "dead-letters" "dead_letter_topic" }}
{{- with get $config.output $key }}
{{ $role }}:
  name: {{ quote . }}
  partitions: 1
{{- end }}
{{- end }}
{{- end }}
