{{- if .Values.keda.enabled -}}
{{- $config := include "chh.config" . | fromYaml }}
{{- $security := include "chh.security" . | fromYaml }}
{{- $tls := $security.tls }}
{{- $sasl := $security.sasl }}
{{- $secrets := list }}
{{- with $tls.ca.existingSecret }}
  {{- $secrets = append $secrets (dict "parameter" "ca" "name" . "key" $tls.ca.key) }}
{{- end }}
{{- with $tls.client.existingSecret }}
  {{- $secrets = append $secrets (dict "parameter" "cert" "name" . "key" $tls.client.certKey) }}
  {{- $secrets = append $secrets (dict "parameter" "key" "name" . "key" $tls.client.keyKey) }}
{{- end }}
{{- with $sasl.existingSecret }}
  {{- $secrets = append $secrets (dict "parameter" "password" "name" . "key" $sasl.passwordKey) }}
{{- end -}}
apiVersion: keda.sh/v1alpha1
kind: ScaledObject
metadata:
  {{- include "chh.metadata" (dict "root" .) | nindent 2 }}
spec:
  scaleTargetRef:
    apiVersion: apps/v1
    kind: StatefulSet
    name: {{ include "chh.fullname" . | quote }}
  minReplicaCount: {{ int .Values.keda.minReplicas }}
  maxReplicaCount: {{ int .Values.keda.maxReplicas }}
  {{- with .Values.keda.behavior }}
  advanced:
    horizontalPodAutoscalerConfig:
      behavior:
        {{- toYaml . | nindent 8 }}
  {{- end }}
  triggers:
    {{- range $config.input.topics }}
    - type: kafka
      metadata:
        bootstrapServers: {{ $.Values.keda.bootstrapServers | default $config.kafka.brokers | quote }}
        consumerGroup: {{ quote $config.kafka.group }}
        topic: {{ quote . }}
        offsetResetPolicy: {{ $config.input.start | default "earliest" | quote }}
        lagThreshold: {{ int64 $.Values.keda.lagThreshold | quote }}
        activationLagThreshold: {{ int64 $.Values.keda.activationLagThreshold | quote }}
        {{- if $tls.enabled }}
        tls: enable
        {{- end }}
        {{- if $sasl.existingSecret }}
        sasl: {{ get (dict "PLAIN" "plaintext" "SCRAM-SHA-256" "scram_sha256" "SCRAM-SHA-512" "scram_sha512") $sasl.mechanism }}
        {{- end }}
      {{- if $secrets }}
      authenticationRef:
        name: {{ include "chh.fullname" $ | quote }}
      {{- end }}
    {{- end }}
{{- if $secrets }}
---
apiVersion: keda.sh/v1alpha1
kind: TriggerAuthentication
metadata:
  {{- include "chh.metadata" (dict "root" .) | nindent 2 }}
spec:
  secretTargetRef:
    {{- toYaml $secrets | nindent 4 }}
  {{- if $sasl.existingSecret }}
  {{- /* From the workers' environment, because Strimzi's Secret holds no user name. */}}
  env:
    - {parameter: username, name: CHH_KAFKA__PROPERTIES__SASL_USERNAME, containerName: chh}
  {{- end }}
{{- end }}
{{- end }}
