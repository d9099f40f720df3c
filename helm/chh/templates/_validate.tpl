{{/* The rules that values.schema.json can't state, or can't explain. */}}
{{- define "chh.validate" -}}
{{- $config := .Values.config }}
{{- if .Values.existingConfigMap }}
  {{- if or $config.kafka.brokers $config.input.topics $config.queries .Values.extraFiles }}
    {{- fail "existingConfigMap takes the place of config and extraFiles; set one or the other" }}
  {{- end }}
  {{- if or .Values.keda.enabled .Values.strimzi.topics.enabled .Values.strimzi.user.enabled }}
    {{- fail "keda and strimzi take the group and the topics from config, so they don't work with existingConfigMap" }}
  {{- end }}
{{- else if not $config.kafka.brokers }}
  {{- fail "config.kafka.brokers is required, as in --set config.kafka.brokers=kafka:9092" }}
{{- else if not $config.input.topics }}
  {{- fail "config.input.topics is required, as in --set 'config.input.topics={flows}'" }}
{{- else if not $config.queries }}
  {{- fail "config.queries needs a query, as in --set config.queries.targets.primary=dst_addr,config.queries.targets.secondary=src_addr" }}
{{- end }}

{{- if $config.kafka.instance_id }}
  {{- fail "config.kafka.instance_id: remove it; each pod uses its own name" }}
{{- end }}
{{- if $config.http }}
  {{- fail "config.http: use listenAddress, containerPort and auth instead" }}
{{- end }}
{{- if hasKey .Values.extraFiles "chh.yaml" }}
  {{- fail "extraFiles: the name chh.yaml is taken by config" }}
{{- end }}

{{- range $name, $_ := $config.kafka.properties }}
  {{- if regexMatch "password$|secret$|passphrase$|key\\.pem$|jaas" $name }}
    {{- fail (printf "config.kafka.properties: %s would be stored in a ConfigMap; use sasl.existingSecret, tls.client.existingSecret, or env with a secretKeyRef" $name) }}
  {{- end }}
{{- end }}
{{- range $name := list "password" "token" }}
  {{- if hasKey ($config.input.registry | default dict) $name }}
    {{- fail (printf "config.input.registry.%s would be stored in a ConfigMap; set CHH_INPUT__REGISTRY__%s in env with a secretKeyRef" $name (upper $name)) }}
  {{- end }}
{{- end }}
{{- range $name, $receiver := $config.notify }}
  {{- range $key := list "token" "password" (eq (toString $receiver.format) "slack" | ternary "webhook" "") }}
    {{- if hasKey $receiver $key }}
      {{- fail (printf "config.notify.%s.%s would be stored in a ConfigMap; put it in notify.existingSecret, and set %s_file to /run/secrets/notify/KEY" $name $key $key) }}
    {{- end }}
  {{- end }}
{{- end }}

{{- /* The chart's variable would win, and could turn SASL_SSL into SASL_PLAINTEXT. */}}
{{- $security := include "chh.security" . | fromYaml }}
{{- if and (hasKey ($config.kafka.properties | default dict) "security.protocol") (or $security.tls.enabled $security.sasl.existingSecret) }}
  {{- fail "config.kafka.properties: remove security.protocol, which follows from tls and sasl; for TLS, set tls.enabled" }}
{{- end }}
{{- if and .Values.sasl.username (not .Values.sasl.existingSecret) }}
  {{- fail "sasl.username needs sasl.existingSecret, the Secret with the password" }}
{{- end }}
{{- include "chh.validateLogin" . }}
{{- with .Values.strimzi }}
  {{- if and (or .topics.enabled .user.enabled) (not .cluster) }}
    {{- fail "strimzi.cluster is required: the name of the Kafka resource" }}
  {{- end }}
  {{- if and .user.enabled (or $.Values.sasl.existingSecret $.Values.tls.client.existingSecret) }}
    {{- fail "strimzi.user brings its own credentials; remove sasl.existingSecret and tls.client.existingSecret" }}
  {{- end }}
{{- end }}
{{- if and .Values.ingress.enabled (not .Values.ingress.hosts) }}
  {{- fail "ingress.hosts needs a host name" }}
{{- end }}
{{- if gt (int .Values.keda.minReplicas) (int .Values.keda.maxReplicas) }}
  {{- fail "keda.minReplicas is above keda.maxReplicas" }}
{{- end }}
{{- end }}
